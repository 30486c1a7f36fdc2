"""From a raw file, its reference scan and a protocol to what a reconstruction is given."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from recon.kspace import Acquisition, Double, Grid, KSpace
from waveqsm.io.twix.detect_wave import refuse_undescribed_wave
from waveqsm.io.twix.geometry import table_offset_mm
from waveqsm.io.twix.layout import Encoded, Slab
from waveqsm.io.twix.lines import Lines
from waveqsm.io.twix.noise import find_noise
from waveqsm.io.twix.open import Contents, open_contents
from waveqsm.io.twix.scan_header import field_strength_t
from waveqsm.io.twix.waves import describe_wave, nominal_wave
from waveqsm.model.errors import InputError
from waveqsm.model.scan import Scan
from waveqsm.protocol import Protocol
from waveqsm.protocol.sequence import SequenceSettings
from waveqsm.protocol.wave import WaveSettings


def read_scans(
    path: Path, *, reference: Path | None = None, sequence: Path | None = None, protocol: Protocol
) -> list[Scan]:
    """Return one Scan for each repetition. The samples stay on disk until they are asked for."""
    scan = open_contents(path, sequence, protocol.sequence)
    layout, first = scan.layout, scan.layout.first
    separate = None
    if reference:
        settings = SequenceSettings(orientation_mode=protocol.sequence.orientation_mode)
        separate = open_contents(reference, None, settings, as_reference=True)
    wave = None if scan.sequence else describe_wave(scan.header, protocol, first.readout)
    coils = first.samples.coils
    noise = find_noise(scan, coils) or (find_noise(separate, coils) if separate else None)

    def acquisition(slab: Slab) -> Acquisition:
        slab = _with_wave(slab, wave.settings) if wave else slab
        if separate and scan.sequence and not layout.responses:
            responses = separate.layout.responses
            slab = replace(slab, echoes=tuple(one.calibrated(responses) for one in slab.echoes))
        echo = slab.echoes[0]
        calibration = _nearest_slab(separate, echo.grid, path.name) if separate else slab.reference
        matched = _reference_for(echo, calibration) if calibration else None
        if calibration and not (wave or scan.sequence) and len(layout.repetitions[0]) == 1:
            refuse_undescribed_wave(echo, calibration)
        return Acquisition(
            tuple(echo.kspace() for echo in slab.echoes),
            matched,
            noise.at(echo.readout.dwell_s, echo.averages) if noise else None,
        )

    read, phase, partition = (
        slice(size // 2 - kept // 2, size // 2 - kept // 2 + kept)
        for size, kept in zip(first.grid.shape, layout.kept, strict=True)
    )
    warnings = layout.warnings + (wave.warnings if wave else ())
    if scan.sequence and protocol.wave and first.wave is None:
        warnings += (f"{scan.sequence.name} plays no wave, so the protocol's was not used.",)
    if wave and first.samples.backward.any() != first.readout.backward:
        warnings += ("Lines of one echo run both ways. Turned round, all are given one wave.",)
    warnings += separate.layout.warnings if separate else ()
    return [
        Scan(
            path,
            tuple(acquisition(slab) for slab in slabs),
            (read, phase, partition),
            layout.echo_times_s,
            field_strength_t(scan.header),
            tuple(dict.fromkeys(warnings)),
            table_offset_mm(scan.header),
        )
        for slabs in layout.repetitions
    ]


def _with_wave(slab: Slab, settings: WaveSettings) -> Slab:
    """Attach the wave to the echoes, and to reference lines that are image lines as well."""

    def waved(encoded: Encoded) -> Encoded:
        return replace(encoded, wave=nominal_wave(settings, encoded.readout))

    reference = slab.reference
    if reference and reference.samples.lines.is_image.any():
        reference = waved(reference)
    return Slab(tuple(waved(echo) for echo in slab.echoes), reference)


def _nearest_slab(separate: Contents, grid: Grid, name: str) -> Encoded:
    def centre_mm(grid: Grid) -> Double:
        return np.asarray(grid.affine @ [*np.array(grid.shape) // 2, 1])

    candidates = [slab.reference or slab.echoes[0] for slab in separate.layout.repetitions[0]]
    central = np.unique(candidates[0].steps[np.abs(candidates[0].steps).max(axis=1) <= 1], axis=0)
    if len(central) < (9 if candidates[0].steps[:, 1].any() else 3):
        raise InputError(
            f"{separate.header.path} is undersampled at the centre of k-space, so it is no "
            f"reference for {name}. Give a fully sampled scan of low resolution with --ref."
        )
    return min(candidates, key=lambda c: float(np.linalg.norm(centre_mm(c.grid) - centre_mm(grid))))


def _reference_for(echo: Encoded, reference: Encoded) -> KSpace:
    """Return the reference with its coils in the scan's order."""
    ours, theirs = echo.samples, reference.samples
    scan, other = ours.lines.measurement.path, theirs.lines.measurement.path
    order = ours.coils.order_in(theirs.coils)
    if order is None:
        raise InputError(
            f"{other} was received with other coils than {scan.name}: {theirs.coils} against "
            f"{ours.coils}. Give a reference scan with the same coil elements."
        )
    if (moved_mm := _table_travel_mm(ours.lines, theirs.lines)) > 3:
        raise InputError(
            f"{other} was acquired with the table {moved_mm:.0f} mm from where it stood for "
            f"{scan.name}. Give a reference scan from the same table position."
        )
    return reference.kspace(None if np.array_equal(order, np.arange(len(order))) else order)


def _table_travel_mm(*scans: Lines) -> float:
    """The protocol states the table's position. From VD on, the line headers do as well."""
    stated_mm = np.ptp([table_offset_mm(lines.measurement.header) for lines in scans], axis=0)
    read_um = [0 if lines.measurement.is_vb else lines[:1].field("PTABPosZ")[0] for lines in scans]
    return float(max(*stated_mm, 1e-3 * np.ptp(read_um) if all(read_um) else 0))
