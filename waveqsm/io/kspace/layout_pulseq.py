"""The layout of a Pulseq scan, from the waveforms of its .seq file."""

from dataclasses import dataclass, replace

import numpy as np

from waveqsm.io.kspace.layout import Encoded, EncodedSlab, ScanLayout, peaks_at_centre
from waveqsm.io.kspace.limits import refuse_absurd_size
from waveqsm.io.kspace.placement import Placement, stack_slices
from waveqsm.io.kspace.recording import Recording, mismatch, nominal_fov_m
from waveqsm.io.pulseq.adc_roles import Family, Roles, assign_roles
from waveqsm.io.pulseq.encoding import Encoding, find_encoding
from waveqsm.io.pulseq.labels import has_extension
from waveqsm.io.pulseq.matrix import find_matrix
from waveqsm.io.pulseq.projections import Response, measure_response
from waveqsm.io.pulseq.seq_file import SeqFile
from waveqsm.io.pulseq.trajectory import Windows, trace_windows
from waveqsm.model.dtypes import Chosen, Double, Index
from waveqsm.model.errors import InputError

_MIN_PROJECTION_LINES = 8


@dataclass(frozen=True, eq=False)
class Played:
    """A sequence, and the line that each of its windows gave."""

    source: SeqFile
    recording: Recording
    labels: dict[str, Index]
    windows: Windows
    roles: Roles
    fov_m: Double  # nominal: read, phase, slice


def sequence_layout(source: SeqFile, labels: dict[str, Index], recording: Recording) -> ScanLayout:
    windows = trace_windows(source)
    image, reference, noise = _purposes(recording, labels)
    roles = assign_roles(source, windows, image, reference)
    fov_m, warnings = nominal_fov_m(source, recording, roles.axes)
    played = Played(source, recording, labels, windows, roles, fov_m)

    measured = _calibration(played)
    responses = [response for response in measured if response.is_credible]
    main = roles.echoes[0]
    repetition = labels.get("REP", np.zeros(len(image), np.intp))
    repetitions = tuple(
        _slabs(played, repetition == number, responses)
        for number in np.unique(repetition[main.rows])
    )
    first = repetitions[0][0].echoes[0]
    if not any(peaks_at_centre(s.echoes[0].samples, s.echoes[0].steps) for s in repetitions[0]):
        raise mismatch(
            recording.path, source, "the signal does not peak where it puts the centre of k-space"
        )
    encodings = [find_encoding(source, echo, fov_m) for echo in roles.echoes]
    inside = np.rint(1e3 * fov_m / first.grid.voxel_size_mm).clip(1, first.grid.shape)
    noise |= windows.shot < 0
    noise &= windows.dwell_s == windows.dwell_s[noise.argmax()]
    return ScanLayout(
        repetitions,
        (first.grid.shape[0], int(inside[1]), int(inside[2])),
        tuple(round(encoding.echo_time_s, 7) for encoding in encodings),
        (*warnings, *recording.warnings, *_warnings(played, first, measured)),
        source.path,
        (noise, float(windows.dwell_s[noise.argmax()])) if noise.any() else None,
        tuple(responses),
    )


def _purposes(recording: Recording, labels: dict[str, Index]) -> tuple[Chosen, Chosen, Chosen]:
    """Return which windows may be image, reference and noise, by their labels and line flags."""
    is_image, is_reference, is_noise = recording.flags()
    ref, ima, noise, nav = (
        labels.get(name, np.zeros(len(is_image))) != 0 for name in ("REF", "IMA", "NOISE", "NAV")
    )
    usable = (is_image | is_reference) & ~noise & ~nav
    image = usable & is_image & (ima | ~ref)
    return image, usable & (ref | is_reference), noise | is_noise


def _slabs(played: Played, chosen: Chosen, responses: list[Response]) -> tuple[EncodedSlab, ...]:
    """Return one slab for each position that the pulses select."""
    path, roles = played.recording.path, played.roles
    offsets_mm = np.round(1e3 * played.windows.excited_m[:, roles.axes[2]], 2)
    main = roles.echoes[0]
    frame = played.recording.placement(main.rows, roles.axes)
    positions = np.unique(offsets_mm[main.rows])
    is_2d = not find_encoding(played.source, main, played.fov_m).steps[:, 1].any()
    if len(positions) > 1 and not is_2d:
        raise InputError(f"{path} holds {len(positions)} slabs. Give a scan of one slab.")
    frames = [
        Placement(frame.axes, frame.centre_mm + is_2d * z * frame.axes[:, 2]) for z in positions
    ]
    _, spacing_mm = stack_slices(path, frames, 1e3 * played.fov_m[2])
    played = replace(played, fov_m=np.array([*played.fov_m[:2], 1e-3 * spacing_mm]))

    slabs = []
    for position, frame in zip(positions, frames, strict=True):
        here = offsets_mm == position if is_2d else np.ones_like(chosen)
        families = [echo.only(here & chosen) for echo in roles.echoes]
        if not all(len(family.rows) for family in families):
            raise mismatch(path, played.source, "not every slice has every echo")
        echoes = _encoded(played, families, frame)
        reference = _reference(played, here, frame)
        slabs.append(
            EncodedSlab(
                tuple(echo.calibrated(responses) for echo in echoes),
                reference.calibrated(responses) if reference else None,
            )
        )
    return tuple(slabs)


def _encoded(played: Played, families: list[Family], frame: Placement) -> list[Encoded]:
    """Return these families on one grid."""
    encodings = [find_encoding(played.source, family, played.fov_m) for family in families]
    shape, fov_mm = find_matrix(played.source, encodings, played.fov_m, played.roles.axes)

    def encoded(family: Family, encoding: Encoding) -> Encoded:
        refuse_absurd_size(played.source.path, shape, encoding.steps)
        samples = played.recording.samples(family.rows, encoding.readout.backward)
        grid = frame.grid(shape, fov_mm)
        return Encoded(samples, encoding.steps, grid, encoding.readout, encoding.wave)

    return [encoded(*pair) for pair in zip(families, encodings, strict=True)]


def _reference(played: Played, here: Chosen, frame: Placement) -> Encoded | None:
    family = played.roles.reference
    if family is None or not here[family.rows].any():
        return None
    family = family.only(here)
    if (sets := played.labels.get("SET")) is not None:  # the ACS, and not the projections
        values, counts = np.unique(sets[family.rows], return_counts=True)
        family = family.only(sets == values[counts.argmax()])
    return _encoded(played, [family], frame)[0]


def _calibration(played: Played) -> list[Response]:
    """Measure the gradients from each projection that was played with and without one wave."""
    responses, others = [], played.roles.others
    for axis, pattern in enumerate([(True, False), (False, True)]):
        for waved in (family for family in others if family.wave_axes == pattern):
            plain = next((f for f in [*others, *played.roles.echoes] if _is_twin(f, waved)), None)
            if plain and len(waved.rows) >= _MIN_PROJECTION_LINES:
                frame = played.recording.placement(waved.rows, played.roles.axes)
                pair = [_encoded(played, [f], frame)[0].kspace() for f in (waved, plain)]
                responses.append(measure_response(pair[0], pair[1], axis))
                break
    return responses


def _is_twin(plain: Family, waved: Family) -> bool:
    same_time = abs(plain.first_sample_s - waved.first_sample_s) < 1e-6
    same_read = np.array_equal(plain.path_per_m[0], waved.path_per_m[0])
    return same_time and same_read and not any(plain.wave_axes)


def _warnings(played: Played, first: Encoded, responses: list[Response]) -> list[str]:
    source, name = played.source, played.source.path.name
    warnings = []
    if source.altered:
        warnings.append(f"{name} was changed after it was signed, and may not be what was played.")
    if has_extension(source, "DELAYS"):
        warnings.append(
            f"{name} has delays that can be set at the scanner. If that changed the echo times, "
            "give them in the protocol as sequence.echo_times_ms."
        )
    if first.averages > 1 and "AVG" not in played.labels:
        warnings.append(f"{name} plays each line {first.averages} times. They were averaged.")
    if not all(response.is_credible for response in responses):
        warnings.append("The projection calibration is far from the waveforms, and was not used.")
    return warnings
