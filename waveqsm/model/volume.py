"""Arrays that carry their geometry. An affine takes voxel indices to RAS, in mm."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from waveqsm.model.readout import Distortion
from waveqsm.model.symptoms import DipolePattern, PhaseFaults

Affine = NDArray[np.float64]
FloatVolume = NDArray[np.float32]
Mask = NDArray[np.bool_]
Vector3 = tuple[float, float, float]

PROTON_HZ_PER_T = 42.577478e6
CLEAR_SIGN = 0.4
"""A `Sign` whose evidence is this far from zero leaves no doubt. docs/phase.md has the grounds."""


def voxel_size_mm(affine: Affine) -> Vector3:
    x, y, z = np.linalg.norm(affine[:3, :3], axis=0).tolist()
    return x, y, z


def b0_direction(affine: Affine) -> Vector3:
    """Return the head-foot axis, along which B0 lies, as a unit vector in voxel axes."""
    return same_direction((0, 0, 1), np.eye(4), affine)


def same_direction(direction: Vector3, source: Affine, target: Affine) -> Vector3:
    """Take a direction in one grid's voxel axes to a unit vector in another's."""
    source_axes, target_axes = (one[:3, :3] / voxel_size_mm(one) for one in (source, target))
    along = target_axes.T @ np.linalg.solve(source_axes.T, direction)
    x, y, z = (along / np.linalg.norm(along)).tolist()
    return x, y, z


def radians_per_ppm(field_strength_t: float, echo_time_s: float) -> float:
    """Return the phase that a field of 1 ppm builds up: 2 pi gamma B0 TE 1e-6."""
    return 2e-6 * np.pi * PROTON_HZ_PER_T * field_strength_t * echo_time_s


@dataclass(frozen=True, eq=False)
class Volume:
    data: NDArray[Any]
    affine: Affine


@dataclass(frozen=True, eq=False)
class Image:
    """The complex echoes of one orientation. Their phase is +2 pi df TE."""

    echoes: NDArray[np.complex64]  # (echo, x, y, z)
    affine: Affine
    echo_times_s: tuple[float, ...]  # empty where the raw file does not give them
    field_strength_t: float
    # Each echo's bandwidth along the first axis, negative where the readout gradient points to
    # falling indices. Empty where that is not known.
    readout_hz_per_voxel: tuple[float, ...] = ()


@dataclass(frozen=True)
class Sign:
    """What speaks for the sign of a field."""

    evidence: float  # how paramagnetic its darkest voxels are, in standard deviations of its map
    fits_b0: bool = True  # False where that figure suggests another axis for B0
    is_known: bool = True  # from the vendor's convention, or because the user has set it


@dataclass(frozen=True, eq=False)
class TissueField:
    """The field of the brain's own sources in one orientation, on that image's grid."""

    field_ppm: FloatVolume
    mask: Mask  # where the field is known
    brain_mask: Mask
    magnitude: FloatVolume  # of the whole head, echoes combined
    weight: FloatVolume  # the field's reliability, on any scale; zero outside `mask`
    r2star_per_s: FloatVolume | None  # needs two echoes
    affine: Affine
    radians_per_ppm: float  # at the echo time that the field's noise corresponds to
    warnings: tuple[str, ...] = ()
    sign: Sign = Sign(0.0)
    given_b0_direction: Vector3 | None = None  # None where B0 lies along the affine's z
    noise_ppm: float | None = None  # the total field's thermal noise, in a voxel of median weight
    echo_residual_rad: float | None = None  # typical RMS about the line over three or more echoes
    distortion: Distortion | None = None  # None where the readout is not known
    pattern: DipolePattern | None = None  # None where the mask is too small to show one
    faults: PhaseFaults | None = None
    ghosts: float | None = None  # coherent signal in the air, over the brain's; None without air
    head_moved: bool = False  # during the scan, as its reconstruction found

    @property
    def b0_direction(self) -> Vector3:
        """A unit vector in voxel axes."""
        return self.given_b0_direction or b0_direction(self.affine)


@dataclass(frozen=True, eq=False)
class Pose:
    """Where the head lay, relative to the first orientation."""

    matrix: Affine  # takes a point of the head in the first orientation to this one; RAS, mm
    similarity: float  # correlation of the aligned magnitudes in the brain; 1 is perfect
