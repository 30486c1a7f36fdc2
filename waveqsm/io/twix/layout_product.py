"""The layout of a product sequence or prototype, from its header and line counters."""

from dataclasses import replace

import numpy as np

from recon.kspace import Readout
from waveqsm.io.kspace import limits
from waveqsm.io.kspace.counters import (
    Axes,
    acs_grid,
    fitted,
    refuse_incomplete,
)
from waveqsm.io.kspace.layout import Encoded, EncodedSlab, ScanLayout
from waveqsm.io.kspace.placement import stack_slices
from waveqsm.io.kspace.readouts import check_oversampling, place_readout
from waveqsm.io.twix import unsupported
from waveqsm.io.twix.coils import find_coils
from waveqsm.io.twix.echo_counter import count_echoes
from waveqsm.io.twix.geometry import find_frame
from waveqsm.io.twix.lines import Lines
from waveqsm.io.twix.matrix import is_3d, phase_axis, read_axis, slice_axis
from waveqsm.io.twix.navigator import navigator
from waveqsm.io.twix.samples import TwixSamples
from waveqsm.model.dtypes import Index
from waveqsm.model.errors import InputError


def product_layout(lines: Lines, as_reference: bool) -> ScanLayout:
    header = lines.measurement.header
    lines, warnings = count_echoes(lines)
    unsupported.refuse_echo_trains(lines)
    image, reference = lines[lines.is_image], lines[lines.is_reference]
    steps = _steps(image)
    slices = split(image, "Sli", int(header.within("sSliceArray.lSize", 1, 4096, 1)), "slices")
    if len(slices) > 1 and is_3d(header):
        raise InputError(f"{header.path} holds {len(slices)} slabs. Give a scan of one slab.")
    across = fitted(header.path, slice_axis(header), steps[:, 1], "partitions")
    order, spacing_mm = stack_slices(header.path, [find_frame(s) for s in slices], across.fov_mm)
    axes = (
        read_axis(header),
        fitted(header.path, phase_axis(header), steps[:, 0], "lines"),
        replace(across, fov_mm=spacing_mm),
    )
    if as_reference:  # which may hold only the centre of the matrix that its header states
        axes = axes[0], replace(axes[1], fraction=0), replace(axes[2], fraction=0)
    numbers = [int(slices[place].counter("Sli")[0]) for place in order]
    planned = 1 + int(header.within("lRepetitions", 0, 65535, 0))
    repetitions = tuple(
        tuple(
            replace(_slab(repetition, reference, number, axes), navigator=navigator(lines, number))
            for number in numbers
        )
        for repetition in split(image, "Rep", planned, "repetitions")
    )
    counts = {len(slab.echoes) for slabs in repetitions for slab in slabs}
    if len(counts) > 1:
        raise limits.stopped_early(header.path, min(counts), max(counts), "echoes")
    echo_times_s = tuple(
        1e-6 * header.within(f"alTE[{echo}]", 1, 1e7) for echo in np.unique(image.counter("Eco"))
    )
    return ScanLayout(
        repetitions, (axes[0].kept, axes[1].kept, axes[2].kept), echo_times_s, warnings
    )


def split(lines: Lines, counter: str, planned: int, what: str) -> list[Lines]:
    """Return the lines of each value of a counter, of which the header planned so many."""
    values = lines.counter(counter)
    found = np.unique(values)
    if len(found) < planned:
        raise limits.stopped_early(lines.measurement.path, len(found), planned, what)
    return [lines[values == value] for value in found]


def _slab(image: Lines, reference: Lines, number: int, axes: Axes) -> EncodedSlab:
    header = image.measurement.header
    image = image[image.counter("Sli") == number]
    planned = int(header.within("lContrasts", 1, 128, 1))
    echoes = tuple(_echo(lines, axes) for lines in split(image, "Eco", planned, "echoes"))
    reference = reference[reference.counter("Sli") == number]
    if len(reference) == 0:
        return EncodedSlab(echoes, None)
    if (own := reference.counter("Rep") == image.counter("Rep")[0]).any():
        reference = reference[own]
    for counter in ("Rep", "Eco", "Set"):
        reference = reference[reference.counter(counter) == reference.counter(counter).min()]
    return EncodedSlab(echoes, _reference(reference, echoes[0], axes))


def _echo(lines: Lines, axes: Axes) -> Encoded:
    header, path = lines.measurement.header, lines.measurement.path
    steps, shape = _steps(lines), [axis.size for axis in axes]
    refuse_incomplete(path, steps, axes)
    unsupported.refuse_mixed_images(lines, steps)
    samples = TwixSamples.of(lines, find_coils(lines), lines.flagged("REFLECT"))
    first_ns = header.within("sRXSPEC.alDwellTime[0]", 10, 1e7)
    key = f"sRXSPEC.alDwellTime[{lines.counter('Eco')[0]}]"
    readout = _readout(samples, steps, shape[0], 1e-9 * header.within(key, 10, 1e7, first_ns))
    check_oversampling(samples, readout, shape[0])
    grid = find_frame(lines).grid(shape, [axis.fov_mm for axis in axes])
    return Encoded(samples, steps, grid, readout)


def _reference(lines: Lines, image: Encoded, axes: Axes) -> Encoded:
    steps = _steps(lines)
    samples = TwixSamples.of(lines, find_coils(lines), lines.flagged("REFLECT"))
    readout = _readout(samples, steps, axes[0].size, image.readout.dwell_s)
    grid = acs_grid(samples, steps, readout, find_frame(lines), image, axes)
    return Encoded(samples, steps, grid, readout)


def _readout(samples: TwixSamples, steps: Index, base: int, dwell_s: float) -> Readout:
    stating = samples.lines[samples.backward == samples.backward.all()]
    centre = stating.shared("CenterCol", "centre column")
    count = samples.count
    return place_readout(samples, steps, count=count, centre=centre, base=base, dwell_s=dwell_s)


def _steps(lines: Lines) -> Index:
    """Return each line's counters, measured from the centre that its own header states."""
    ky = lines.counter("Lin") - lines.field("CenterLin")
    kz = lines.counter("Par") - lines.field("CenterPar")
    return np.column_stack([ky, kz])
