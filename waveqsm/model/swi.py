"""A susceptibility-weighted image, as the work store holds it."""

from dataclasses import dataclass

from waveqsm.model.volume import Affine, FloatVolume

SWI_TISSUE = 1000.0  # the brightness of tissue without veins or iron
SWI_WHITE = 1300.0  # the end of the window


@dataclass(frozen=True, eq=False)
class Swi:
    """On the map's grid."""

    image: FloatVolume
    minip: FloatVolume  # a sliding minimum-intensity projection
    affine: Affine
    slab_axis: int  # the voxel axis that the projection runs along
    slab_mm: float
