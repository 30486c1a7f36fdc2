"""Describe a raw file: what the reconstruction will take it for."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from recon.kspace import Index
from waveqsm.io.protocol import load_protocol
from waveqsm.io.twix.noise import find_noise
from waveqsm.io.twix.open import Contents, open_contents
from waveqsm.io.twix.patient import identity
from waveqsm.io.twix.scan_header import field_strength_t
from waveqsm.io.twix.waves import describe_wave, header_wave_keys, nominal_wave, wip_entries
from waveqsm.model.errors import InputError
from waveqsm.model.volume import PROTON_HZ_PER_T, b0_direction
from waveqsm.protocol import Protocol


@dataclass(frozen=True)
class WaveInfo:
    amplitude_mT_m: tuple[float, float]  # on the phase and slice axes
    cycles: float
    frequency_hz: float
    source: str  # "protocol", "sWipMemBlock", "header" or "sequence"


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
    """Describe a twix file. `sequence` is its Pulseq file; `protocol` a TOML file or a preset."""
    settings = load_protocol(protocol)
    scan = open_contents(Path(path), Path(sequence) if sequence else None, settings.sequence)
    header, layout, first = scan.header, scan.layout, scan.layout.first
    slabs, readout, lines = layout.repetitions[0], first.readout, first.kspace().lines
    matrix = np.array(layout.kept) * [1, 1, len(slabs)]
    noise = find_noise(scan, first.samples.coils)
    wave, wave_warnings = _wave(scan, settings)
    line_step, partition_step, shift = _lattice(lines)
    return ScanInfo(
        path=Path(path),
        name=identity(header).redact(header.text("tProtocolName")),
        sequence=header.sequence_name,
        sequence_file=scan.sequence,
        software=header.parameter("SoftwareVersions"),
        field_strength_T=round(field_strength_t(header), 4),
        patient_position=identity(header).patient_position,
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
        header_wave_keys=header_wave_keys(header),
        wip_entries=wip_entries(header),
        warnings=layout.warnings + wave_warnings,
    )


def _wave(scan: Contents, protocol: Protocol) -> tuple[WaveInfo | None, tuple[str, ...]]:
    readout, wave = scan.layout.first.readout, scan.layout.first.wave
    try:
        described = None if scan.sequence else describe_wave(scan.header, protocol, readout)
    except InputError as error:  # the rest of the description helps to put this right
        return None, (str(error),)
    wave = nominal_wave(described.settings, readout) if described else wave
    if wave is None:
        return None, ()
    radius_per_m = np.ptp(wave.k_per_m, axis=1) / 2
    amplitude_mT_m = 2e3 * np.pi * wave.frequency_hz * radius_per_m / PROTON_HZ_PER_T
    phase, across = amplitude_mT_m.round(2).tolist()
    cycles = round(wave.frequency_hz * readout.samples * readout.dwell_s, 3)
    source, warnings = (described.source, described.warnings) if described else ("sequence", ())
    return WaveInfo((phase, across), cycles, round(wave.frequency_hz, 1), source), warnings


def _lattice(lines: Index) -> tuple[int, int, int]:
    """Return the commonest steps in ky and kz, and the shift from one partition to the next."""
    ky, kz = lines[np.lexsort(lines.T)].T
    onward = np.diff(kz) > 0
    line_step = _commonest(np.diff(ky)[~onward], 1)
    shift = _commonest(np.diff(ky)[onward] % line_step, 0)
    return line_step, _commonest(np.diff(kz)[onward], 1), shift


def _commonest(values: Index, default: int) -> int:
    return int(np.bincount(values).argmax()) if len(values) else default


def _towards(direction: Any) -> str:
    axis = int(np.abs(direction).argmax())
    return ("RAS" if direction[axis] > 0 else "LPI")[axis]


def _rounded(values: Any) -> tuple[float, ...]:
    return tuple((np.round(values, 4) + 0.0).tolist())
