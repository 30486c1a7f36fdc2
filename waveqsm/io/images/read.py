"""From the files of one orientation to its complex echoes."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from waveqsm.io.images.files import ImageFiles
from waveqsm.io.images.layout import PartLayout, are_coils, check_not_coils, count_mismatch, lay_out
from waveqsm.io.images.parts import read_parts
from waveqsm.io.images.repairs import CoilImages, replace_nans, undo_alternation
from waveqsm.io.images.repeats import are_repeats, average_repeats
from waveqsm.io.images.settings import (
    check_given_times,
    check_stated_times,
    field_strength_t,
    filter_warnings,
    in_ms,
    same_times,
)
from waveqsm.io.images.sidecar import Sidecar, is_phase_difference, read_sidecar
from waveqsm.model.errors import InputError
from waveqsm.model.volume import FloatVolume, Image


@dataclass(frozen=True, eq=False)
class LoadedImage:
    image: Image  # its echoes are (coil, echo, x, y, z) where `uncombined`
    warnings: tuple[str, ...]  # assumptions, and repairs that may be wrong
    notes: tuple[str, ...] = ()  # repairs that are certain
    sign_known: bool = True  # whether the vendor's phase has the sign that waveqsm expects

    @property
    def uncombined(self) -> bool:
        return self.image.echoes.ndim == 5


def read_image(files: ImageFiles) -> LoadedImage:
    """Return the echoes in order of time, on the grid of the first file."""
    warnings: list[str] = []
    notes: list[str] = []
    first, second, polar = _sidecars(files)
    path, given = second[0].image, files.echo_times_s
    check_given_times(path, given)
    first_arrays, second_arrays, affine = read_parts(first, second, polar, warnings, notes)
    if polar and is_phase_difference(second, first):
        one, other = _phase_difference(first, first_arrays, second, second_arrays, given, notes)
    else:
        _check_counts(first[0].image, first_arrays, path, second_arrays)
        one = lay_out(_completed(first, second), first_arrays, given, warnings)
        other = lay_out(_completed(second, first), second_arrays, given, warnings)
        _check_echoes_agree(first[0].image, one, path, other)
        warnings += _phase_difference_warnings(second)
    coils = _complex(one, other, polar, notes)
    undo_alternation(coils, notes)
    replace_nans(path, coils, warnings, notes)
    if len(first) == len(coils) == 1:
        check_not_coils(first[0].image, [np.abs(echo) for echo in coils[0]])
    unlabelled = len(coils) > 1 and len({file.coil for file in second}) == 1
    if unlabelled and are_repeats(coils, second[0].is_epi):
        (notes if second[0].is_epi else warnings).append(
            f"The {len(coils)} volumes of {path.name} were taken as repeats, and averaged."
        )
        coils = average_repeats(path, coils, warnings)
    elif len(coils) > 1:
        may_be_echoes = len(second) == 1 and second_arrays[0].ndim == 4
        if may_be_echoes and not are_coils([np.abs(coil[0]) for coil in coils]):
            raise count_mismatch(path, second_arrays, other.echo_times_s)
        notes.append(f"{path.name} was read as {len(coils)} uncombined coils.")
    field = field_strength_t([*second, *first], files.field_strength_t, warnings)
    times_s, readout = other.echo_times_s, _readout_hz_per_voxel(second, len(other.echo_times_s))
    image = Image(coils if len(coils) > 1 else coils[0], affine, times_s, field, readout)
    warnings += filter_warnings(second[0])
    sign_known = any(file.is_siemens for file in (*second, *first))
    return LoadedImage(image, tuple(dict.fromkeys(warnings)), tuple(notes), sign_known)


def _readout_hz_per_voxel(files: Sequence[Sidecar], echoes: int) -> tuple[float, ...]:
    """Only waveqsm's own sidecars give the readout's polarity. BIDS has no field for it."""
    in_time = sorted(files, key=lambda file: file.echo_times_s)
    stated = tuple(hz for file in in_time for hz in file.numbers("ReadoutHzPerVoxel"))
    return stated if len(stated) == echoes and all(1 < abs(hz) < 1e6 for hz in stated) else ()


def _sidecars(files: ImageFiles) -> tuple[list[Sidecar], list[Sidecar], bool]:
    """Return the sidecars of either part, and whether the parts are magnitude and phase."""
    polar = bool(files.magnitude or files.phase)
    first, second = (files.magnitude, files.phase) if polar else (files.real, files.imaginary)
    if not first or not second or len(first + second) != len(files.images):
        raise InputError(
            f"{files.images[0] if files.images else 'The scan'} lacks its other part. "
            "Give magnitude and phase, or real and imaginary parts."
        )
    one, other = [read_sidecar(path) for path in first], [read_sidecar(path) for path in second]
    return one, other, polar and (one[0].part, other[0].part) != ("real", "imaginary")


def _completed(files: Sequence[Sidecar], partners: Sequence[Sidecar]) -> Sequence[Sidecar]:
    """Let a part without echo times of its own use the sidecars of the other."""
    if len(files) == len(partners):
        pairs = zip(files, partners, strict=True)
        return [Sidecar(file.image, partner.fields | file.fields) for file, partner in pairs]
    if len(files) == 1 and len(files[0].echo_times_s) != len(partners):  # its echoes were merged
        times = sorted(time for partner in partners for time in partner.echo_times_s)
        return [Sidecar(files[0].image, {"EchoTime": times})]
    return files


def _check_counts(
    path: Path, arrays: Sequence[FloatVolume], other_path: Path, others: Sequence[FloatVolume]
) -> None:
    count, other_count = (
        sum(int(np.prod(array.shape[3:])) for array in part) for part in (arrays, others)
    )
    if count != other_count:
        hint = "Give both parts of every echo."
        if (count, other_count) == (2, 1):
            hint += " If this is a phase difference, its name must say phasediff."
        raise InputError(
            f"{other_path} and its fellows hold {other_count} volume(s), "
            f"but {path} and its fellows hold {count}. {hint}"
        )


def _check_echoes_agree(path: Path, one: PartLayout, other_path: Path, other: PartLayout) -> None:
    if not same_times(one.echo_times_s, other.echo_times_s):
        raise InputError(
            f"{other_path} belongs to echoes at {in_ms(other.echo_times_s)}, but {path} to "
            f"echoes at {in_ms(one.echo_times_s)}. Give both parts of one scan."
        )


def _phase_difference_warnings(phases: Sequence[Sidecar]) -> list[str]:
    """A lone second echo and a field map have the same sidecar, but for the sequence's name."""
    file = phases[0]
    if len(phases) > 1 or not file.could_be_difference or file.sequence_name:
        return []
    return [
        f"{file.image.name} was read as the phase of one echo. Its sidecar names no sequence: if "
        "it is a phase difference, give both magnitudes, or put phasediff in its name."
    ]


def _phase_difference(
    magnitude_files: Sequence[Sidecar],
    magnitudes: Sequence[FloatVolume],
    files: Sequence[Sidecar],
    phases: Sequence[FloatVolume],
    given: Sequence[float],
    notes: list[str],
) -> tuple[PartLayout, PartLayout]:
    """Return the one echo that a field map amounts to: phase(TE2) - phase(TE1) at TE2 - TE1."""
    file = files[0]
    of_magnitudes = [time for one in magnitude_files for time in one.echo_times_s]
    times = given if len(given) == 2 else file.difference_times_s or of_magnitudes
    step = (abs(times[1] - times[0]),) if len(times) == 2 else ()
    alone = len(phases) == 1 and phases[0].ndim == 3
    if not (alone and step and step[0] > 0 and (len(given) in (0, 2) or same_times(given, step))):
        raise InputError(
            f"{file.image} is a phase difference, not the phase of an echo. Give it as the only "
            "phase file, with both its echo times: in its sidecar, or with --te."
        )
    check_stated_times(file.image, times)
    notes.append(
        f"{file.image.name} is a phase difference, and was read as one echo at {in_ms(step)}."
    )
    stack = np.concatenate([array.reshape(*array.shape[:3], -1) for array in magnitudes], axis=3)
    return PartLayout([[stack.mean(axis=3)]], step), PartLayout([[phases[0]]], step)


def _complex(one: PartLayout, other: PartLayout, polar: bool, notes: list[str]) -> CoilImages:
    """Join the parts. The result is NaN where either is not finite."""
    shape = (len(one.volumes), len(one.echo_times_s))
    coils = np.empty((*shape, *one.volumes[0][0].shape), np.complex64)
    negative = 0
    for coil, echo in np.ndindex(shape):
        a, b = one.volumes[coil][echo], other.volumes[coil][echo]
        known = np.isfinite(a) & np.isfinite(b)
        a, b = np.where(known, a, np.nan), np.where(known, b, np.nan)
        if polar:
            negative += int(np.count_nonzero(a < 0))
            a = np.maximum(a, 0)
            a, b = a * np.cos(b), a * np.sin(b)
        coils[coil, echo] = a + 1j * b
    if negative:
        notes.append(f"{negative} negative magnitudes were set to zero.")
    return coils
