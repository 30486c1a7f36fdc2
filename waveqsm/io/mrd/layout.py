"""The layout of a scan from its encoding spaces, its line counters and any stored trajectory."""

from dataclasses import dataclass, field, replace

import numpy as np

from recon.kspace import Readout
from waveqsm.io.extents import full_length
from waveqsm.io.kspace import limits
from waveqsm.io.kspace.counters import (
    Axes,
    Axis,
    acs_grid,
    fitted,
    refuse_incomplete,
    refuse_mixed_images,
)
from waveqsm.io.kspace.layout import MIN_NAVIGATOR_LINES, Encoded, EncodedSlab, ScanLayout
from waveqsm.io.kspace.placement import Placement, stack_slices
from waveqsm.io.kspace.readouts import MAX_CUT, check_oversampling, place_readout
from waveqsm.io.mrd.lines import Lines, find_frame
from waveqsm.io.mrd.samples import MrdSamples
from waveqsm.io.mrd.trajectory import stored_trajectory
from waveqsm.model.dtypes import Index
from waveqsm.model.errors import InputError

_ENCODES = "kspace_encoding_step_1", "kspace_encoding_step_2"
_USUAL_DWELL_S = 5e-6
_SIEMENS_CENTRES = [5, 6]  # the user counters in which siemens_to_ismrmrd keeps k = 0


@dataclass(frozen=True, eq=False)
class _Reading:
    conjugate: bool
    dwell_s: float | None  # the protocol's, for lines that state none
    warnings: list[str] = field(default_factory=list)


def counter_layout(
    lines: Lines, *, conjugate: bool, dwell_s: float | None, as_reference: bool
) -> ScanLayout:
    header, path = lines.header, lines.header.path
    image, reference = lines[lines.is_image], lines[lines.is_reference]
    if len(image) == 0:  # then the reference lines are the image
        image, reference, as_reference = reference, reference[:0], True
    reading = _Reading(conjugate, dwell_s)
    slices, axes = _split(image, "slice"), _axes(image, as_reference)
    if len(slices) > 1 and axes[2].size > 1:
        raise InputError(f"{path} holds {len(slices)} slabs. Give a scan of one slab.")
    order, spacing_mm = stack_slices(path, [find_frame(one) for one in slices], axes[2].fov_mm)
    axes = axes[0], axes[1], replace(axes[2], fov_mm=spacing_mm)
    numbers = [int(slices[place].counter("slice")[0]) for place in order]
    navigators = [_navigator(lines[lines.counter("slice") == n], conjugate) for n in numbers]
    repetitions = tuple(
        tuple(
            replace(_slab(repetition, reference, number, axes, reading), navigator=navigator)
            for number, navigator in zip(numbers, navigators, strict=True)
        )
        for repetition in _split(image, "repetition")
    )
    counts = {len(slab.echoes) for slabs in repetitions for slab in slabs}
    if len(counts) > 1:
        raise limits.stopped_early(path, min(counts), max(counts), "echoes")
    times_s, count = header.echo_times_s(), counts.pop()
    return ScanLayout(
        repetitions,
        (axes[0].kept, axes[1].kept, axes[2].kept),
        tuple(times_s[:count]) if len(times_s) >= count else (),
        tuple(dict.fromkeys(reading.warnings)),
    )


def _split(lines: Lines, counter: str) -> list[Lines]:
    """Return the lines of each value of a counter, if they have all that the header planned."""
    values = lines.counter(counter)
    found = np.unique(values)
    planned = lines.header.planned(lines.shared("encoding_space_ref"), counter) if len(lines) else 1
    if len(found) < planned:
        what = "echoes" if counter == "contrast" else f"{counter}s"
        raise limits.stopped_early(lines.header.path, len(found), planned, what)
    return [lines[values == value] for value in found]


def _axes(lines: Lines, is_centre_only: bool) -> Axes:
    header, space = lines.header, lines.shared("encoding_space_ref")

    def phase_encoded(name: str, counter: str, steps: Index, what: str) -> Axis:
        encoded = header.extent(space, "encodedSpace", name)
        excess = encoded.fov_mm / header.extent(space, "reconSpace", name).fov_mm - 1
        fraction = min(header.planned(space, counter, encoded.size) / encoded.size, 1)
        axis = Axis(encoded.size, encoded.fov_mm, max(excess, 0), 0 if is_centre_only else fraction)
        return fitted(header.path, axis, steps, what)

    ky, kz = _steps(lines).T
    return (
        _read_axis(lines[:1]),
        phase_encoded("y", _ENCODES[0], ky, "lines"),
        phase_encoded("z", _ENCODES[1], kz, "partitions"),
    )


def _read_axis(line: Lines) -> Axis:
    """Samples are 1 / (encoded FOV) apart, unless a line is longer than its header knows.

    Then it has more oversampling than the header states, as some wave prototypes do.
    """
    space, samples = line.shared("encoding_space_ref"), MrdSamples.of(line, conjugate=False)
    encoded, shown = (line.header.extent(space, k, "x") for k in ("encodedSpace", "reconSpace"))
    length = full_length(samples.count, _centre(samples))
    if samples.count > encoded.size:
        length = encoded.size
    size = length * min(shown.fov_mm / encoded.fov_mm, 1)
    if size < shown.size <= MAX_CUT * size and samples.count < length:  # cut at its far end too
        return shown
    return Axis(max(1, round(size)), encoded.fov_mm * max(1, round(size)) / length)


def _centre(samples: MrdSamples) -> int:
    """A writer that leaves the centre at zero means a symmetric readout."""
    stated = samples.lines[samples.backward == samples.backward.all()].shared("center_sample")
    return int(stated - samples.kept.start if stated else samples.count // 2)


def _steps(lines: Lines) -> Index:
    """Return ky and kz from the centre. The limits that siemens_to_ismrmrd writes can be wrong."""
    header, space = lines.header, lines.shared("encoding_space_ref")
    own = lines.counter("user")[:, _SIEMENS_CENTRES]
    if header.is_siemens and own.any():
        return np.asarray(lines.encodes - own)
    centre = [
        header.limit(space, counter, "center", header.extent(space, "encodedSpace", axis).size // 2)
        for counter, axis in zip(_ENCODES, "yz", strict=True)
    ]
    return np.asarray(lines.encodes - centre)


def _slab(image: Lines, acs: Lines, number: int, axes: Axes, reading: _Reading) -> EncodedSlab:
    image, acs = (lines[lines.counter("slice") == number] for lines in (image, acs))
    echoes = tuple(_echo(lines, axes, reading) for lines in _split(image, "contrast"))
    if len(acs) == 0:
        return EncodedSlab(echoes, None)
    if (own := acs.counter("repetition") == image.counter("repetition")[0]).any():
        acs = acs[own]
    for counter in ("repetition", "contrast", "set"):
        acs = acs[acs.counter(counter) == acs.counter(counter).min()]
    if acs.shared("encoding_space_ref") == image.shared("encoding_space_ref"):
        return EncodedSlab(echoes, _encoded(acs, axes, reading, echoes[0]))
    return EncodedSlab(echoes, _echo(acs, _axes(acs, is_centre_only=True), reading))


def _navigator(lines: Lines, conjugate: bool) -> MrdSamples | None:
    """Return the lines of the first kind that recurs, of one echo, direction and size.

    siemens_to_ismrmrd flags real-time feedback as navigation too, and that is no navigator.
    """
    lines = lines[~lines.flagged("RTFEEDBACK_DATA")]
    for kind in ("PHASE_STABILIZATION", "NAVIGATION_DATA", "PHASECORR_DATA"):
        chosen = lines[lines.flagged(kind)]
        sizes = chosen.headers["number_of_samples"], chosen.headers["active_channels"]
        traits = np.column_stack([chosen.counter("contrast"), chosen.flagged("REVERSE"), *sizes])
        chosen = chosen[(traits == traits[-1:]).all(axis=1)]
        if len(chosen) >= MIN_NAVIGATOR_LINES:
            return MrdSamples.of(chosen, conjugate)
    return None


def _echo(lines: Lines, axes: Axes, reading: _Reading) -> Encoded:
    steps = _steps(lines)
    refuse_incomplete(lines.header.path, steps, axes)
    refuse_mixed_images(lines.header.path, steps, {n: lines.counter(n) for n in ("set", "phase")})
    echo = _encoded(lines, axes, reading)
    check_oversampling(echo.samples, echo.readout, axes[0].size)
    return echo


def _encoded(lines: Lines, axes: Axes, reading: _Reading, image: Encoded | None = None) -> Encoded:
    """Return an echo or, given the `image` that they belong to, ACS lines."""
    samples, steps = MrdSamples.of(lines, reading.conjugate), _steps(lines)
    frame = find_frame(lines)
    if stored := stored_trajectory(samples, steps):
        samples, frame = stored.samples, Placement(frame.axes * stored.signs, frame.centre_mm)
        if stored.signs.min() < 0:
            reading.warnings.append(
                f"In {samples.path.name} the stored ky or kz falls as its counter rises. The "
                "trajectory was believed. Check the image's orientation with a marker."
            )
    readout = _readout(samples, steps, axes[0].size, reading)
    if image:
        grid = acs_grid(samples, steps, readout, frame, image, axes)
    else:
        grid = frame.grid([axis.size for axis in axes], [axis.fov_mm for axis in axes])
    voxel_mm = grid.voxel_size_mm
    wave = stored.wave(readout, voxel_mm, voxel_mm * grid.shape) if stored else None
    return Encoded(samples, steps, grid, readout, wave)


def _readout(samples: MrdSamples, steps: Index, base: int, reading: _Reading) -> Readout:
    dwell_s = round(1e-6 * samples.lines.shared("sample_time_us"), 11) or reading.dwell_s
    if dwell_s is None:
        dwell_s = _USUAL_DWELL_S
        reading.warnings.append(
            f"{samples.path.name} gives no dwell time, so {1e6 * dwell_s:g} microseconds were "
            "assumed. A wave needs the true one: give sequence.dwell_us in the protocol."
        )
    if not 1e-8 <= dwell_s <= 1e-2:
        raise InputError(
            f"{samples.path} gives no dwell time from 0.01 to 10000 microseconds in its lines' "
            "sample_time_us. Convert the scan again."
        )
    count, centre = samples.count, _centre(samples)
    return place_readout(samples, steps, count=count, centre=centre, base=base, dwell_s=dwell_s)
