"""Phase processing of arrays: from complex echoes to a tissue field."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from inversion.grid import bounding_box
from waveqsm.io.fields import check_radians
from waveqsm.model.errors import InputError, PhaseError, blame
from waveqsm.model.volume import FloatVolume, Image, Mask
from waveqsm.on_arrays import arguments
from waveqsm.phase import field
from waveqsm.phase.background import BACKGROUND
from waveqsm.phase.brain_mask import find_brain
from waveqsm.phase.checks import check_image, check_signal
from waveqsm.phase.grids import embed
from waveqsm.phase.head_size import adult_voxel_mm
from waveqsm.pipeline.inverting import phase_scale
from waveqsm.qc.assessment import Findings
from waveqsm.qc.field import coverage

MAX_SPREAD_PPM = 2.0  # the median deviation of a total field; a shimmed head has about 0.1


@dataclass(frozen=True, eq=False, kw_only=True)
class TotalField:
    """What `combine_echoes` returns."""

    field_ppm: FloatVolume  # of all sources, but for a plane, which is background
    mask: Mask  # the given one, less the stretches of its rim where the phase is poor
    weight: FloatVolume  # the field's reliability, on any scale: the `magnitude` of later steps
    r2star_per_s: FloatVolume | None  # needs two echoes
    te_ms: float  # the mean echo time, for `invert`
    single_echo: bool  # then the coils' phase offset is still in the field


@dataclass(frozen=True, eq=False, kw_only=True)
class TissueField:
    """What `remove_background` returns."""

    field_ppm: FloatVolume  # of the sources in the mask
    mask: Mask  # where it is known


def brain_mask(magnitude: ArrayLike, *, voxel_size_mm: ArrayLike, b0_direction: ArrayLike) -> Mask:
    """Return the brain in a magnitude image (x, y, z) of the head.

    `b0_direction`, in array axes, points from the feet to the head: it tells brain from neck.
    """
    values = arguments.volume("magnitude", magnitude)
    values = np.ascontiguousarray(np.where(np.isfinite(values), values, np.float32(0)))
    values = arguments.weights("magnitude", values, np.ones(values.shape, bool))
    upright, _ = Rotation.align_vectors([(0, 0, 1)], [arguments.direction(b0_direction)])
    affine = np.eye(4)
    affine[:3, :3] = upright.as_matrix() * arguments.voxel_size(voxel_size_mm)
    with blame("magnitude", PhaseError):
        return find_brain(values, affine)


def unwrap(
    phase_rad: ArrayLike,
    mask: ArrayLike,
    *,
    magnitude: ArrayLike | None = None,
    method: str = "path",
) -> FloatVolume:
    """Return the phase (x, y, z) without its wraps, in radians; zero outside the mask.

    "path" adds a whole multiple of 2 pi to each voxel. "laplacian" fits a smooth phase.
    """
    inside = arguments.as_mask(mask)
    phase = arguments.finite_volume("phase_rad", phase_rad, inside)
    solve = field.UNWRAPPING[arguments.one_of("method", method, field.UNWRAPPING)]
    arguments.tell(check_radians(phase[inside], "phase_rad"))
    return solve(phase, arguments.weights("magnitude", magnitude, inside), inside)


def combine_echoes(
    echoes: ArrayLike,
    mask: ArrayLike,
    *,
    voxel_size_mm: ArrayLike,
    te_ms: ArrayLike,
    b0_t: float,
    unwrapping: str = "path",
) -> TotalField:
    """Unwrap complex echoes (echo, x, y, z), or a single one, and fit their field.

    The phase must be +2 pi df TE, as `reconstruct` gives it. Conjugate echoes of the other sign.
    """
    inside, voxel_mm = arguments.as_mask(mask), arguments.voxel_size(voxel_size_mm)
    given = arguments.complex_array("echoes", echoes)
    if inside.shape not in (given.shape, given.shape[1:]):
        raise InputError(
            f"echoes has shape {given.shape}, and the mask {inside.shape}. "
            "Give (echo, x, y, z), with the echoes along the first axis."
        )
    given = given.reshape(-1, *inside.shape)
    times_ms, b0_t = arguments.real("te_ms", te_ms).ravel(), arguments.number("b0_t", b0_t)
    for time_ms in times_ms:
        phase_scale(time_ms, b0_t)
    times_s = tuple(float(time_ms) / 1000 for time_ms in times_ms)
    arguments.one_of("unwrapping", unwrapping, field.UNWRAPPING)
    with blame("echoes", PhaseError):
        check_image(Image(given, np.eye(4), times_s, b0_t))
        magnitude, box = field.combined_magnitude(given), bounding_box(inside)
        check_signal(magnitude, inside)
        measured = np.ascontiguousarray(inside[box] & (magnitude[box] > 0))
        cropped = field.cropped_echoes(given, box, magnitude[box][measured], flip_sign=False)
        adult_mm = adult_voxel_mm(magnitude, voxel_mm)
        total = field.total_field(cropped, times_s, b0_t, measured, adult_mm, unwrapping)
    kept = np.count_nonzero(total.trusted) / np.count_nonzero(inside)
    arguments.tell(Findings({coverage: float(kept)}).all_warnings)
    r2star = total.r2star_per_s
    return TotalField(
        field_ppm=embed(total.field_ppm * (inside[box] | total.trusted), box, inside.shape),
        mask=embed(total.trusted, box, inside.shape),
        weight=embed(total.weight, box, inside.shape),
        r2star_per_s=None if r2star is None else embed(r2star, box, inside.shape),
        te_ms=float(np.mean(times_ms)),
        single_echo=len(times_s) == 1,
    )


def remove_background(
    field_ppm: ArrayLike,
    mask: ArrayLike,
    *,
    magnitude: ArrayLike | None = None,
    voxel_size_mm: ArrayLike,
    b0_direction: ArrayLike,
    single_echo: bool,
    method: str = "vsharp",
) -> TissueField:
    """Return the field of the sources inside the mask, by "vsharp" or "pdf".

    The field of a `single_echo` still holds the coils' phase offset, which is smooth but not
    harmonic. A polynomial of low degree is then removed as well.
    """
    inside, voxel_mm = arguments.as_mask(mask), arguments.voxel_size(voxel_size_mm)
    total = arguments.finite_volume("field_ppm", field_ppm, inside)
    weight = arguments.weights("magnitude", magnitude, inside)
    b0, box = arguments.direction(b0_direction), bounding_box(inside)
    arguments.one_of("method", method, BACKGROUND)
    if (spread := np.median(abs(total[inside] - np.median(total[inside])))) > MAX_SPREAD_PPM:
        raise InputError(
            f"field_ppm varies by {spread:.2g} in the mask, where a head's field varies by about "
            "0.1 ppm. Give it in ppm: divide Hz by 42.577 B0, and radians by 0.26752 B0 TE "
            "(B0 in T, TE in ms)."
        )
    with blame("field_ppm", PhaseError):
        tissue, known = field.without_background(
            total[box], inside[box], weight[box], voxel_mm, b0, method, has_offset=single_echo
        )
    return TissueField(
        field_ppm=embed(tissue, box, inside.shape), mask=embed(known, box, inside.shape)
    )
