"""What the stages produce: the contents of the work store, the output files and the report."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from recon.result import Diagnostics
from waveqsm.model.volume import Affine, FloatVolume, Image, Mask, Pose, TissueField, Vector3


@dataclass(frozen=True, eq=False)
class ImageResult:
    """One orientation, reconstructed or read from image files."""

    image: Image
    diagnostics: Diagnostics | None  # None for image files; the central slice's for a 2D scan
    warnings: tuple[str, ...]  # the reader's and the reconstruction's
    notes: tuple[str, ...] = ()  # repairs that are certain, and so need no warning
    sign_known: bool = True  # False where the phase may be -2 pi df TE


@dataclass(frozen=True, eq=False)
class ChiMap:
    """A subject's susceptibility map, on the grid of the first orientation."""

    chi_ppm: FloatVolume  # zero outside the mask
    mask: Mask
    affine: Affine
    b0_directions: tuple[Vector3, ...]  # one an orientation: unit vectors in voxel axes
    costs: tuple[float, ...]  # one an iteration; none for a direct method
    settings: Mapping[str, float]  # every value that the inversion used
    sign_warning: str | None  # set when neither a convention nor the data give the phase's sign
    warnings: tuple[str, ...]
    model: Mapping[str, Any] | None = None  # which weights a learned method ran on
    negated: tuple[int, ...] = ()  # the orientations, from 0, whose sign the data reversed
    notes: tuple[str, ...] = ()
    csf: Mask | None = None  # the ventricles, where they are the reference
    orientation_weights: tuple[float, ...] = ()  # how much each counted, at most 1


@dataclass(frozen=True, eq=False)
class OrientationResult:
    """All that is known of one orientation."""

    run: int  # as in the output's file names
    description: str  # the input files, without patient identifiers
    imaged: ImageResult
    field: TissueField | None  # None when only images were asked for
    pose: Pose | None  # None for the first orientation too
    negated: bool = False  # whether image and field have the opposite sign to the input
