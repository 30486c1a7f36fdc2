"""Which volume of which file is which echo of which coil."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from waveqsm.io.images.names import echo_number
from waveqsm.io.images.settings import check_stated_times, in_ms, same_times
from waveqsm.io.images.sidecar import Sidecar
from waveqsm.model.errors import InputError
from waveqsm.model.volume import FloatVolume

_COIL_REMEDY = "store uncombined coils as x, y, z, echo, coil in one file, or one file an echo."
_HEAD_LEVEL = 0.3  # of the brightest signal
_MIN_RISE, _MIN_RISING_FRACTION = 1.3, 0.2  # from coil to coil, and of the head that shows it


@dataclass(frozen=True, eq=False)
class PartLayout:
    """One part of a complex image."""

    volumes: list[list[FloatVolume]]  # by coil or repeat, then by rising echo time
    echo_times_s: tuple[float, ...]


def lay_out(
    sidecars: Sequence[Sidecar],
    arrays: Sequence[FloatVolume],
    given_times_s: Sequence[float],
    warnings: list[str],
) -> PartLayout:
    """Sort the volumes of one part's files by coil and echo time."""
    files_of: dict[str, list[int]] = {}
    for index, sidecar in enumerate(sidecars):
        files_of.setdefault(sidecar.coil, []).append(index)
    if len({len(indices) for indices in files_of.values()}) > 1:
        raise InputError(
            f"{sidecars[0].image}: its {len(files_of)} coils have unequal numbers of files. "
            "Give every echo of every coil."
        )
    volumes = []
    for _, indices in sorted(files_of.items()):
        files = [sidecars[index] for index in indices]
        times = _echo_times(files, given_times_s, warnings)
        echoes = _split_echoes(files[0].image, [arrays[index] for index in indices], times)
        rising = [echoes[echo] for echo in np.argsort(times)]
        volumes += [[echo[..., coil] for echo in rising] for coil in range(rising[0].shape[3])]
    return PartLayout(volumes, tuple(sorted(times)))


def are_coils(magnitudes: Sequence[FloatVolume]) -> bool:
    """Tell whether volumes brighten in one region as they dim in another. Echoes only decay."""
    coarse = [block_means(magnitude) for magnitude in magnitudes]
    for earlier, later in pairwise(coarse):
        head = earlier + later > _HEAD_LEVEL * np.percentile(earlier + later, 99)
        rise = later[head] / np.maximum(earlier[head], 1e-6 * later.max())
        if rise.size and np.mean(rise > _MIN_RISE * max(1, np.median(rise))) > _MIN_RISING_FRACTION:
            return True
    return False


def check_not_coils(path: Path, magnitudes: Sequence[FloatVolume]) -> None:
    if are_coils(magnitudes):
        raise InputError(
            f"{path}: its {len(magnitudes)} volumes are bright in different places, as coils are "
            f"and echoes are not. If they are echoes, give one file each; {_COIL_REMEDY}"
        )


def _echo_times(
    files: Sequence[Sidecar], given: Sequence[float], warnings: list[str]
) -> list[float]:
    """Return the echo times in the order of the files. The caller's overrule the sidecars'."""
    stated = [time for file in files for time in file.echo_times_s]
    if not given:
        return _stated_times(files)
    if stated and not same_times(stated, given):
        warnings.append(
            f"The echo times given, {in_ms(given)}, were used. The sidecars say {in_ms(stated)}."
        )
    numbers = [echo_number(file.image) or 0 for file in files]
    for order in (stated, numbers):  # a shell lists echo 10 before echo 2
        if len(set(order)) == len(order) == len(given):
            return [sorted(given)[rank] for rank in np.argsort(np.argsort(order))]
    return list(given)


def _stated_times(files: Sequence[Sidecar]) -> list[float]:
    times: list[float] = []
    for file in files:
        if not file.echo_times_s:
            raise InputError(
                f"{file.image} has no sidecar that gives EchoTime. "
                "Give the echo times in milliseconds with --te."
            )
        check_stated_times(file.image, file.echo_times_s)
        if len({*times, *file.echo_times_s}) < len(times) + len(file.echo_times_s):
            raise InputError(
                f"{file.image} repeats an echo time ({in_ms(file.echo_times_s)}), so it may be "
                f"another coil or scan. Give one scan at a time; {_COIL_REMEDY}"
            )
        times += file.echo_times_s
    return times


def _split_echoes(
    path: Path, arrays: Sequence[FloatVolume], times: Sequence[float]
) -> list[FloatVolume]:
    """Return an array (x, y, z, coil) for each echo time."""
    extra, count = arrays[0].shape[3:], len(times)
    if len({array.shape for array in arrays}) > 1 or len(extra) > 2:
        raise InputError(
            f"{path}: files of shape {', '.join(str(array.shape) for array in arrays)} are not "
            "the echoes of one scan. Give one file an echo, or one 4D file."
        )
    if len(arrays) == 1 and len(extra) == 2:
        if extra == (count, count):
            raise InputError(
                f"{path} has {count} by {count} volumes, so its coils could be taken for its "
                "echoes. Give one file an echo, each x, y, z, coil."
            )
        if count in extra:
            return list(np.moveaxis(arrays[0], 3 + extra.index(count), 0))
    elif len(arrays) == 1 and extra == (count,):
        return list(np.moveaxis(arrays[0], 3, 0)[..., None])
    elif len(arrays) == count and (not extra or np.prod(extra) == max(extra)):
        return [array.reshape(*array.shape[:3], -1) for array in arrays]
    raise count_mismatch(path, arrays, times)


def count_mismatch(path: Path, arrays: Sequence[FloatVolume], times: Sequence[float]) -> InputError:
    held = (
        f"{len(arrays)} file(s) of {' by '.join(map(str, arrays[0].shape[3:] or (1,)))} volume(s)"
    )
    return InputError(
        f"{path}: {len(times)} echo time(s) ({in_ms(times)}) do not match {held}. "
        f"Give one echo time for each echo with --te; {_COIL_REMEDY}"
    )


def block_means(volume: FloatVolume) -> FloatVolume:
    """Average over blocks, about 16 an axis, so that noise and veins drop out."""
    for axis, size in enumerate(volume.shape):
        starts = np.arange(0, size, max(2, size // 16))
        widths = np.diff(starts, append=size).reshape(-1, *[1] * (2 - axis))
        volume = (np.add.reduceat(volume, starts, axis) / widths).astype(np.float32)
    return volume
