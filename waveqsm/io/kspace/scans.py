"""From a raw file, its reference scan and a protocol to what a reconstruction is given."""

from dataclasses import replace
from itertools import zip_longest

import numpy as np

from recon.kspace import Acquisition, Grid, KSpace, Navigator
from waveqsm.io.kspace.detect_wave import refuse_undescribed_wave
from waveqsm.io.kspace.layout import Encoded, EncodedSlab, ScanLayout, TablePosition
from waveqsm.io.kspace.reader import RawFile
from waveqsm.io.kspace.waves import nominal_wave
from waveqsm.model.dtypes import Double
from waveqsm.model.errors import InputError
from waveqsm.model.scan import Scan
from waveqsm.protocol import Protocol
from waveqsm.protocol.sequence import SequenceSettings
from waveqsm.protocol.wave import WaveSettings

_MAX_TABLE_TRAVEL_MM = 3  # between a scan and its reference


def assemble_scans(file: RawFile, reference: RawFile | None, protocol: Protocol) -> list[Scan]:
    """Return one Scan for each repetition. The samples stay on disk until they are asked for."""
    layout = file.layout(protocol.sequence)
    mode, sign = protocol.sequence.orientation_mode, protocol.sequence.fourier_sign
    settings = SequenceSettings(orientation_mode=mode, fourier_sign=sign)
    separate = reference.layout(settings, as_reference=True) if reference else None
    first, wave = layout.first, file.describe_wave(layout, protocol)
    noise = file.noise(layout, first.samples.coils)
    if noise is None and reference and separate:
        noise = reference.noise(separate, first.samples.coils)

    def acquisition(slab: EncodedSlab) -> Acquisition:
        slab = _with_wave(slab, wave.settings) if wave else slab
        if separate and layout.sequence and not layout.responses:
            responses = separate.responses
            slab = replace(slab, echoes=tuple(one.calibrated(responses) for one in slab.echoes))
        echo = slab.echoes[0]
        acs = _nearest_slab(separate, echo.grid, file.path.name) if separate else slab.reference
        matched = _reference_for(echo, acs) if acs else None
        if acs and not (echo.wave or layout.sequence) and len(layout.repetitions[0]) == 1:
            refuse_undescribed_wave(echo, acs)
        return Acquisition(
            tuple(
                replace(echo.kspace(), echo_time_s=time_s)
                for echo, time_s in zip_longest(slab.echoes, layout.echo_times_s)
            ),
            matched,
            noise.at(echo.readout.dwell_s, echo.averages) if noise else None,
            _navigator(slab),
        )

    read, phase, partition = (
        slice(size // 2 - kept // 2, size // 2 - kept // 2 + kept)
        for size, kept in zip(first.grid.shape, layout.kept, strict=True)
    )
    warnings = layout.warnings + (wave.warnings if wave else ())
    if layout.sequence and protocol.wave and first.wave is None:
        warnings += (f"{layout.sequence.name} plays no wave, so the protocol's was not used.",)
    if wave and first.samples.backward.any() != first.readout.backward:
        warnings += ("Lines of one echo run both ways. Turned round, all are given one wave.",)
    warnings += separate.warnings if separate else ()
    return [
        Scan(
            file.path,
            tuple(acquisition(slab) for slab in slabs),
            (read, phase, partition),
            layout.echo_times_s,
            file.field_strength_t(),
            tuple(dict.fromkeys(warnings)),
            first.samples.table.offset_mm,
            layout.sign_known,
        )
        for slabs in layout.repetitions
    ]


def _with_wave(slab: EncodedSlab, settings: WaveSettings) -> EncodedSlab:
    """Attach the wave to the echoes, and to ACS lines that are image lines as well."""

    def waved(encoded: Encoded) -> Encoded:
        return replace(encoded, wave=nominal_wave(settings, encoded.readout))

    reference = slab.reference
    if reference and reference.samples.has_image_lines:
        reference = waved(reference)
    return replace(slab, echoes=tuple(waved(echo) for echo in slab.echoes), reference=reference)


def _navigator(slab: EncodedSlab) -> Navigator | None:
    if slab.navigator is None or (times_s := slab.navigator.times_s) is None:
        return None
    return Navigator(times_s, slab.navigator.read)


def _nearest_slab(separate: ScanLayout, grid: Grid, name: str) -> Encoded:
    def centre_mm(grid: Grid) -> Double:
        return np.asarray(grid.affine @ [*np.array(grid.shape) // 2, 1])

    candidates = [slab.reference or slab.echoes[0] for slab in separate.repetitions[0]]
    central = np.unique(candidates[0].steps[np.abs(candidates[0].steps).max(axis=1) <= 1], axis=0)
    if len(central) < (9 if candidates[0].steps[:, 1].any() else 3):
        raise InputError(
            f"{separate.first.samples.path} is undersampled at the centre of k-space, "
            f"so it is no reference for {name}. Give a fully sampled scan of low resolution "
            "with --ref."
        )
    return min(candidates, key=lambda c: float(np.linalg.norm(centre_mm(c.grid) - centre_mm(grid))))


def _reference_for(echo: Encoded, reference: Encoded) -> KSpace:
    """Return the reference with its coils in the scan's order."""
    ours, theirs = echo.samples, reference.samples
    scan, other = ours.path, theirs.path
    order = ours.coils.order_in(theirs.coils)
    if order is None:
        raise InputError(
            f"{other} was received with other coils than {scan.name}: {theirs.coils} against "
            f"{ours.coils}. Give a reference scan with the same coil elements."
        )
    if (moved_mm := _table_travel_mm(ours.table, theirs.table)) > _MAX_TABLE_TRAVEL_MM:
        raise InputError(
            f"{other} was acquired with the table {moved_mm:.0f} mm from where it stood for "
            f"{scan.name}. Give a reference scan from the same table position."
        )
    return reference.kspace(None if np.array_equal(order, np.arange(len(order))) else order)


def _table_travel_mm(first: TablePosition, second: TablePosition) -> float:
    stated_mm = float(np.abs(np.subtract(first.offset_mm, second.offset_mm)).max())
    if first.measured_mm is None or second.measured_mm is None:
        return stated_mm
    return max(stated_mm, abs(first.measured_mm - second.measured_mm))
