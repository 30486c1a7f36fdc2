"""Dipole inversion of arrays."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from inversion.problem import Orientation
from waveqsm.io.fields import check_field, check_magnitude
from waveqsm.model.errors import InputError
from waveqsm.model.progress import Progress, silent
from waveqsm.model.volume import FloatVolume, Mask, Vector3
from waveqsm.on_arrays import arguments
from waveqsm.pipeline.inverting import choose_inverter, phase_scale


def invert(
    field_ppm: ArrayLike | Sequence[ArrayLike],
    mask: ArrayLike,
    *,
    magnitude: ArrayLike | Sequence[ArrayLike] | None = None,
    voxel_size_mm: ArrayLike,
    b0_direction: ArrayLike,
    te_ms: ArrayLike,
    b0_t: float,
    method: str = "ndi",
    settings: Mapping[str, float] | None = None,
    weights: str | Path | None = None,
    device: str = "cpu",
    progress: Progress = silent,
) -> FloatVolume:
    """Return the susceptibility in ppm, zero outside the mask, as `waveqsm invert` does.

    `field_ppm` is a tissue field (x, y, z), or a sequence of them on one grid, one for each head
    orientation. `b0_direction` is in array axes, and there is one for each field. `magnitude`
    weights the data; of it and of `te_ms` there is one for all fields or one for each. `method`,
    `settings`, `weights` and `device` are those of `waveqsm.invert`.
    """
    inside, voxel_mm = arguments.as_mask(mask), arguments.voxel_size(voxel_size_mm)
    fields = _volumes("field_ppm", field_ppm, inside)
    magnitudes = _magnitudes(magnitude, inside, len(fields))
    directions = _directions(b0_direction, len(fields))
    times_ms = arguments.each("te_ms", te_ms, len(fields), "field(s)")
    scales = [phase_scale(time_ms, arguments.number("b0_t", b0_t)) for time_ms in times_ms]
    inverter = choose_inverter(method, settings or {}, Path(weights) if weights else None, device)
    if inverter.takes_wrapped_phase:
        raise InputError(
            f"{method} starts from wrapped phase, not from a tissue field. "
            "Give the phase image to `waveqsm.invert`, or choose another method."
        )
    for name, field in fields.items():
        arguments.tell(check_field(field, inside, name, wrapped=False))
    parts = zip(fields.values(), magnitudes, directions, scales, strict=True)
    orientations = [Orientation(*part) for part in parts]
    solution = inverter.solve_volumes(orientations, inside, voxel_mm, "field_ppm", progress)
    arguments.tell(solution.warnings)
    return solution.chi_ppm


def _volumes(
    name: str, given: ArrayLike | Sequence[ArrayLike], mask: Mask
) -> dict[str, FloatVolume]:
    """Return one volume, or each of a sequence or of a 4D array's first axis, by name."""
    if isinstance(given, np.ndarray) and given.shape[1:] == mask.shape:
        given = list(given)
    if isinstance(given, list | tuple) and given and np.ndim(given[0]) == 3:
        named = {f"{name}[{number}]": one for number, one in enumerate(given)}
    else:
        named = {name: given}
    return {label: arguments.volume(label, one, mask) for label, one in named.items()}


def _magnitudes(
    given: ArrayLike | Sequence[ArrayLike] | None, mask: Mask, count: int
) -> list[FloatVolume]:
    named = _volumes("magnitude", mask if given is None else given, mask)
    if len(named) not in (1, count):
        raise InputError(
            f"{count} field(s) came with {len(named)} magnitudes. "
            "Give one magnitude for all, or one for each."
        )
    return [check_magnitude(one, mask, name) for name, one in named.items()] * (count // len(named))


def _directions(given: ArrayLike, count: int) -> list[Vector3]:
    rows = np.atleast_2d(arguments.real("b0_direction", given))
    if len(rows) != count:
        raise InputError(
            f"{count} field(s) came with a b0_direction of shape {np.shape(given)}. "
            "Give three numbers for each field, such as (0, 0, 1)."
        )
    return [arguments.direction(row) for row in rows]
