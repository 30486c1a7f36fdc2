"""The paper's NDI, with one Tikhonov weight for all voxels. `ndi`'s defaults are not that."""

from inversion.damping import estimate_damping
from inversion.data_term import data_terms
from inversion.grid import MaskGrid
from inversion.methods import invert
from inversion.problem import FloatVolume, Problem
from waveqsm.model.progress import silent


def plain_ndi(problem: Problem) -> FloatVolume:
    """Return the map for the weight lambda that is read from the field."""
    grid = MaskGrid.around(problem.mask, problem.voxel_size_mm)
    damping = estimate_damping(grid, data_terms(problem, grid))
    return invert(problem, "ndi", {"damping": damping}, silent).chi_ppm
