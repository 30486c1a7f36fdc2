"""A gradient-echo sequence as the vendor's would run it, planned from a protocol."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from waveqsm.io.twix_writer import Counters, Flag
from waveqsm.protocol.simulation import SimulationSettings
from waveqsm.simulate import header, sampling
from waveqsm.simulate.geometry import SLAB_AXES, Doubles, Index, Shape, SlabGeometry, rotation
from waveqsm.simulate.gradients import Waveform, no_wave, play
from waveqsm.simulate.plan import Event, FineGrid, ReadoutBlock, ScanPlan, fine_grid
from waveqsm.simulate.quirks import Quirks

REFERENCE_READOUT_MS = 2.0


def imaging_slab(settings: SimulationSettings) -> SlabGeometry:
    axes = rotation(settings.slab_tilt_deg) @ SLAB_AXES[settings.slab]
    return SlabGeometry(np.array(settings.fov_mm), axes, np.array(settings.offset_mm))


def plan_scans(settings: SimulationSettings, wave: Waveform, quirks: Quirks) -> dict[str, ScanPlan]:
    """Return the measurements of one orientation, by the ending of their file's name."""
    slab = imaging_slab(settings)
    image = plan_scan(settings, slab, wave, quirks)
    if settings.reference == "separate":
        return {"_ref": plan_separate_reference(settings, slab, quirks), "": image}
    if settings.reference == "prescan":
        return {"": joined(plan_prescan(settings, slab, quirks), image)}
    return {"": image}


def plan_scan(
    settings: SimulationSettings, slab: SlabGeometry, wave: Waveform, quirks: Quirks
) -> ScanPlan:
    matrix = encoded_matrix(settings, quirks)
    grid = fine_grid(
        slab.resized(slab.size_mm * matrix / settings.matrix), matrix, settings.acceleration
    )
    ny, nz = round(matrix[1] * quirks.resolution[0]), round(matrix[2] * quirks.resolution[1])
    lines, flags, centre = phase_encodes(settings, (ny, 1 if quirks.slices_2d else nz))
    blocks = [
        echo_block(settings, grid, excited, lines, echo, wave, quirks)
        for excited in excited_ranges(slab, settings.matrix[2], quirks)
        for echo in range(len(settings.readout_times_ms))
    ]
    events = list(in_time_order(settings, blocks, flags, centre, quirks))
    parameters = header.scan_parameters(settings, slab, matrix, (ny, nz), blocks[0].dwell_s, quirks)
    return ScanPlan(quirks.scan_name, slab, parameters, blocks, events)


def echo_block(
    settings: SimulationSettings,
    grid: FineGrid,
    excited_mm: tuple[float, float],
    lines: Index,
    echo: int,
    wave: Waveform,
    quirks: Quirks,
) -> ReadoutBlock:
    times_s, length = (
        sample_times(settings, quirks),
        settings.readout_oversampling * settings.matrix[0],
    )
    if echo == len(settings.echo_times_ms):  # phase stabilisation
        lines, wave = np.zeros_like(lines), no_wave
    backward = quirks.reflected != (settings.bipolar and echo % 2 == 1)
    played, off_centre = play(
        wave, times_s[::-1] if backward else times_s, settings.gradients, grid.slab
    )
    return ReadoutBlock(
        grid,
        excited_mm,
        lines,
        echo_time_s=1e-3 * settings.readout_times_ms[echo],
        oversampling=settings.readout_oversampling,
        first_kx=length - len(times_s) - length // 2,
        dwell_s=2 * float(times_s[0]),
        backward=backward,
        wave_per_m=played,
        off_centre_cycles=off_centre,
    )


def in_time_order(
    settings: SimulationSettings,
    blocks: list[ReadoutBlock],
    flags: list[Flag],
    centre: tuple[int, int],
    quirks: Quirks,
) -> Iterator[Event]:
    """Loop over repetitions, lines, averages, interleaved slices and echoes, outermost first."""
    echoes, tr_s = len(settings.readout_times_ms), header.repetition_time_s(settings)
    slices, centres = range(len(blocks) // echoes), (-round(blocks[0].first_kx), *centre)
    interleaved = [*slices[::2], *slices[1::2]]
    loops = product(range(quirks.repetitions), range(len(flags)), range(quirks.averages), slices)
    for shot, (repetition, row, average, number) in enumerate(loops):
        line, partition = (blocks[0].lines[row] + centre).tolist()
        for echo in range(echoes):
            block = interleaved[number] * echoes + echo
            flag = flags[row] | Flag.REFLECT * blocks[block].backward
            counters = Counters(line, average, number, partition, echo, repetition=repetition)
            if echo == len(settings.echo_times_ms):
                flag = Flag.ONLINE | Flag.STABILISATION | flag & Flag.REFLECT
                counters = Counters(line, average, number, partition, repetition=repetition)
            yield Event(block, row, flag, counters, centres, shot * tr_s)


def encoded_matrix(settings: SimulationSettings, quirks: Quirks) -> Shape:
    (columns, rows, partitions), (phase, across) = settings.matrix, quirks.oversampling
    return columns, round(rows * (1 + phase)), round(partitions * (1 + across))


def sample_times(settings: SimulationSettings, quirks: Quirks) -> Doubles:
    """Return the middle of each dwell time, which the header holds in whole nanoseconds."""
    length = settings.readout_oversampling * settings.matrix[0]
    dwell_s = 1e-9 * round(1e6 * settings.readout_ms / length)
    return (np.arange(round(length * quirks.echo_fraction), dtype=np.float64) + 0.5) * dwell_s


def phase_encodes(
    settings: SimulationSettings, counts: tuple[int, int]
) -> tuple[Index, list[Flag], tuple[int, int]]:
    """Return the lines, their flags, and the counters of k = 0."""
    lines = sampling.all_lines(counts, settings.partial_fourier)
    image = sampling.is_imaged(lines, counts, settings)
    reference = sampling.in_centre(lines, settings.reference_lines)
    reference &= settings.reference == "integrated"
    flags = Flag.ONLINE + reference * (Flag.REFERENCE + image * int(Flag.REFERENCE_AND_IMAGE))
    line, partition = (-lines[0]).tolist()
    acquired = image | reference
    return lines[acquired], [Flag(flag) for flag in flags[acquired].tolist()], (line, partition)


def excited_ranges(
    slab: SlabGeometry, partitions: int, quirks: Quirks
) -> list[tuple[float, float]]:
    thickness = float(slab.size_mm[2])
    if not quirks.slices_2d:
        return [(-thickness / 2, thickness / 2)]
    step = thickness / partitions
    centres = [(k - partitions // 2) * step for k in range(partitions)]
    return [(centre - step / 2, centre + step / 2) for centre in centres]


def reference_settings(settings: SimulationSettings, quirks: Quirks) -> SimulationSettings:
    """Return the settings of a fully sampled scan at low resolution, with an early echo."""
    columns, rows, partitions = settings.matrix
    lines = settings.reference_lines
    return SimulationSettings(
        matrix=(
            columns,
            min(lines, rows),
            partitions if quirks.slices_2d else min(lines, partitions),
        ),
        field_strength_T=settings.field_strength_T,
        echo_times_ms=(settings.readout_ms / 2 + 1,),
        readout_ms=settings.readout_ms,
        readout_oversampling=settings.readout_oversampling,
        acceleration=(1, 1),
    )


def plan_separate_reference(
    settings: SimulationSettings, slab: SlabGeometry, quirks: Quirks
) -> ScanPlan:
    columns = min(quirks.reference_columns, settings.matrix[0])
    quick = {
        "matrix": (columns, *settings.matrix[1:]),
        "readout_ms": REFERENCE_READOUT_MS,
        "readout_oversampling": 2,
    }
    own_slab = SlabGeometry(
        np.array(quirks.reference_fov_mm or slab.size_mm),
        rotation(quirks.reference_turn_deg) @ slab.axes,
        slab.centre_mm + quirks.reference_shift_mm,
    )
    plain = Quirks(scan_name=f"{quirks.scan_name}_ref")
    own_settings = reference_settings(settings.model_copy(update=quick), plain)
    return plan_scan(own_settings, own_slab, no_wave, plain)


def plan_prescan(settings: SimulationSettings, slab: SlabGeometry, quirks: Quirks) -> ScanPlan:
    """Return reference lines without the wave, on the image's own field of view and readout."""
    encoded = slab.resized(slab.size_mm * encoded_matrix(settings, quirks) / settings.matrix)
    plain = Quirks(slices_2d=quirks.slices_2d)
    plan = plan_scan(reference_settings(settings, quirks), encoded, no_wave, plain)
    events = [event._replace(flags=event.flags | Flag.REFERENCE) for event in plan.events]
    return replace(plan, events=events)


def joined(first: ScanPlan, second: ScanPlan) -> ScanPlan:
    """Return one measurement, with the header of the second."""
    count, delay_s = len(first.blocks), first.events[-1].time_s + 1
    later = [e._replace(block=e.block + count, time_s=e.time_s + delay_s) for e in second.events]
    return replace(second, blocks=[*first.blocks, *second.blocks], events=[*first.events, *later])
