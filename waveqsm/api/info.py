"""Describe a raw file: what the reconstruction will take it for."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from recon.lattice import caipi_pattern
from waveqsm.io.kspace.layout import ScanLayout
from waveqsm.io.kspace.waves import nominal_wave
from waveqsm.io.protocol import load_protocol
from waveqsm.io.raw import RawFile, open_raw
from waveqsm.model.errors import InputError
from waveqsm.model.volume import PROTON_HZ_PER_T, b0_direction
from waveqsm.protocol import Protocol


@dataclass(frozen=True)
class WaveInfo:
    amplitude_mT_m: tuple[float, float]  # on the phase and slice axes
    cycles: float
    frequency_hz: float
    source: str  # "protocol", "sWipMemBlock", "header", "sequence" or "trajectory"


@dataclass(frozen=True)
class ScanInfo:
    """A raw file, without anything that identifies the patient. Triples are read, phase, slice."""

    path: Path
    name: str
    sequence: str
    sequence_file: Path | None
    software: str
    field_strength_T: float
    patient_position: str
    matrix: tuple[int, ...]  # of the image; the last counts the slices of a 2D scan
    voxel_size_mm: tuple[float, ...]
    fov_mm: tuple[float, ...]
    axes: str  # the direction in which each index grows, such as "RPS"
    b0_direction: tuple[float, ...]  # in voxel axes
    echo_times_ms: tuple[float, ...]  # empty where the header holds only placeholders
    bipolar: bool
    coils: int
    readout_samples: int
    readout_oversampling: float
    dwell_us: float
    lines: int  # of one echo and slice
    acceleration: tuple[int, int]  # the usual step between lines, and between partitions
    caipi_shift: int
    averages: int
    repetitions: int
    reference_lines: int
    noise_samples: int
    wave: WaveInfo | None  # None: nothing describes a wave, which is not to say that there is none
    header_wave_keys: dict[str, float]  # XA's, where they are filled
    wip_entries: dict[str, float]  # for a protocol's [wave_from_header] to point at
    warnings: tuple[str, ...]

    def as_dict(self) -> dict[str, Any]:
        """Return the fields in a form that `json.dumps` takes."""
        return {key: str(v) if isinstance(v, Path) else v for key, v in asdict(self).items()}


def info(
    path: str | Path, *, sequence: str | Path | None = None, protocol: str | Path | None = None
) -> ScanInfo:
    """Describe a raw file. `sequence` is its Pulseq file; `protocol` a TOML file or a preset."""
    settings = load_protocol(protocol).replacing(
        "sequence", file=Path(sequence) if sequence else None
    )
    file = open_raw(Path(path))
    layout = file.layout(settings.sequence)
    header, details, first = file.header(), file.details(), layout.first
    slabs, readout, lines = layout.repetitions[0], first.readout, first.kspace().lines
    matrix = np.array(layout.kept) * [1, 1, len(slabs)]
    noise = file.noise(layout, first.samples.coils)
    wave, wave_warnings = _wave(file, layout, settings)
    line_step, partition_step, shift = caipi_pattern(lines)
    return ScanInfo(
        path=Path(path),
        name=header.identity.redact(header.name),
        sequence=details.sequence_name,
        sequence_file=layout.sequence,
        software=details.software,
        field_strength_T=round(file.field_strength_t(), 4),
        patient_position=header.identity.patient_position,
        matrix=tuple(matrix.tolist()),
        voxel_size_mm=_rounded(first.grid.voxel_size_mm),
        fov_mm=_rounded(matrix * first.grid.voxel_size_mm),
        axes="".join(_towards(column) for column in first.grid.affine[:3, :3].T),
        b0_direction=_rounded(b0_direction(first.grid.affine)),
        echo_times_ms=_rounded(1e3 * np.array(layout.echo_times_s)),
        bipolar=len({echo.readout.backward for echo in slabs[0].echoes}) > 1,
        coils=len(first.samples.coils.ids),
        readout_samples=readout.samples,
        readout_oversampling=round(readout.length / first.grid.shape[0], 4),
        dwell_us=round(1e6 * readout.dwell_s, 4),
        lines=len(lines),
        acceleration=(line_step, partition_step),
        caipi_shift=shift,
        averages=first.averages,
        repetitions=len(layout.repetitions),
        reference_lines=len(slabs[0].reference.kspace().lines) if slabs[0].reference else 0,
        noise_samples=noise.samples.shape[1] if noise else 0,
        wave=wave,
        header_wave_keys=details.header_wave_keys,
        wip_entries=details.wip_entries,
        warnings=layout.warnings + wave_warnings,
    )


def _wave(
    file: RawFile, layout: ScanLayout, protocol: Protocol
) -> tuple[WaveInfo | None, tuple[str, ...]]:
    readout, wave = layout.first.readout, layout.first.wave
    try:
        nominal = file.describe_wave(layout, protocol)
    except InputError as error:  # the rest of the description helps to put this right
        return None, (str(error),)
    wave = nominal_wave(nominal.settings, readout) if nominal else wave
    if wave is None:
        return None, ()
    radius_per_m = np.ptp(wave.k_per_m, axis=1) / 2
    amplitude_mT_m = 2e3 * np.pi * wave.frequency_hz * radius_per_m / PROTON_HZ_PER_T
    phase, across = amplitude_mT_m.round(2).tolist()
    cycles = round(wave.frequency_hz * readout.samples * readout.dwell_s, 3)
    stored = "sequence" if layout.sequence else "trajectory"
    source, warnings = (nominal.source, nominal.warnings) if nominal else (stored, ())
    return WaveInfo((phase, across), cycles, round(wave.frequency_hz, 1), source), warnings


def _towards(direction: Any) -> str:
    axis = int(np.abs(direction).argmax())
    return ("RAS" if direction[axis] > 0 else "LPI")[axis]


def _rounded(values: Any) -> tuple[float, ...]:
    return tuple((np.round(values, 4) + 0.0).tolist())
