"""The layout of a Pulseq scan whose .seq file is not at hand. Its header holds placeholders."""

import numpy as np

from recon.kspace import Readout
from waveqsm.io.extents import largest_gap
from waveqsm.io.kspace import limits
from waveqsm.io.kspace.layout import Encoded, EncodedSlab, ScanLayout, peaks_at_centre
from waveqsm.io.twix import unsupported
from waveqsm.io.twix.coils import find_coils
from waveqsm.io.twix.geometry import find_frame
from waveqsm.io.twix.interpreter import find_pulseq_axes
from waveqsm.io.twix.layout_product import split
from waveqsm.io.twix.lines import Lines
from waveqsm.io.twix.matrix import phase_axis, read_axis, slice_axis
from waveqsm.io.twix.samples import TwixSamples
from waveqsm.model.dtypes import Index
from waveqsm.model.errors import InputError
from waveqsm.protocol.sequence import SequenceSettings


def assumed_layout(lines: Lines, settings: SequenceSettings, as_reference: bool) -> ScanLayout:
    """Take the line counters as ky and kz, on the protocol's matrix or else on a square one."""
    header = lines.measurement.header
    is_integrated = (lines.is_image & lines.is_reference).any()
    image = lines[lines.is_image | (lines.is_reference & is_integrated)]
    reference = lines[lines.is_reference & ~is_integrated]
    count = image.shared("SamplesInScan", "number of samples")
    shape = settings.matrix or (count, count, 1)
    fov_mm = settings.fov_mm or [a(header).fov_mm for a in (read_axis, phase_axis, slice_axis)]
    if np.ptp(image.counter("Sli")) or not shape[0] <= count:
        raise _needs_sequence(lines)
    axes = find_pulseq_axes(header, settings.orientation_mode)
    grid = axes.frame(find_frame(image)).grid(shape, fov_mm)
    dwell_s = 1e-9 * header.within("sRXSPEC.alDwellTime[0]", 10, 1e7)
    if settings.dwell_us:
        dwell_s = 1e-6 * settings.dwell_us

    def encoded(echo: Lines, is_central: bool = as_reference) -> Encoded:
        steps = _steps(echo, shape, is_central)
        limits.refuse_absurd_size(header.path, shape, steps)
        unsupported.refuse_mixed_images(echo, steps)
        backward = echo.flagged("REFLECT")
        samples = TwixSamples.of(echo, find_coils(echo), backward)
        is_strong_throughout = is_central and np.ptp(steps[:, 0]) < shape[1] // 2
        if samples.count != count or not (is_strong_throughout or peaks_at_centre(samples, steps)):
            raise _needs_sequence(lines)
        readout = Readout(count, count // 2, count, dwell_s, bool(backward.all()))
        return Encoded(samples, steps, grid, readout)

    planned = len(np.unique(image.counter("Eco")))
    own = encoded(split(reference, "Eco", 1, "echoes")[0], True) if len(reference) else None
    repetitions = tuple(
        (
            EncodedSlab(
                tuple(encoded(echo) for echo in split(repetition, "Eco", planned, "echoes")), own
            ),
        )
        for repetition in split(image, "Rep", 1, "repetitions")
    )
    warning = (
        f"{header.path.name} is a Pulseq scan without its .seq file. Assumed: a "
        f"{' x '.join(map(str, shape))} matrix over {' x '.join(f'{f:g}' for f in fov_mm)} mm, "
        "with kx, ky and kz rising along the samples and line counters. The image is mirrored "
        f"along any that falls. To be sure, put its .seq file {limits.WHERE_SEQUENCE}."
    )
    return ScanLayout(repetitions, shape, (), (warning, *axes.warnings))


def _steps(lines: Lines, shape: tuple[int, int, int], is_central: bool) -> Index:
    counters = np.column_stack([lines.counter("Lin"), lines.counter("Par")])
    for along, size in zip(counters.T, shape[1:], strict=True):
        reaches_edge = along.max() >= size - largest_gap(along)
        is_centred = is_central and abs(along.min() + along.max() - size) <= 2
        if along.max() >= size or not (reaches_edge or is_centred):
            raise _needs_sequence(lines)
    return np.asarray(counters - np.array(shape[1:]) // 2)


def _needs_sequence(lines: Lines) -> InputError:
    return InputError(
        f"{lines.measurement.path} is a Pulseq scan, and its header does not say where its "
        f"{len(lines)} lines belong. Put its .seq file {limits.WHERE_SEQUENCE}."
    )
