"""The nodes at which maps are computed: along the reference's axes, across the scan's extent."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from recon.calibration.acs import Acs, Mask, Nodes
from recon.kspace import DataError, Double, Grid

NODES_3D, NODES_2D = 44, 96  # along the longest side
SEAM = 1.5  # reference voxels. Nearer to the edge, the two ends of the field of view blend
WIDEST_SEAM = 0.08  # of the field of view: maps are extrapolated across it
SLACK_MM = 10.0  # how far the scan may reach beyond the reference without a word


@dataclass(frozen=True, eq=False)
class SmallGrid:
    nodes: Nodes
    affine: Double  # node index to RAS, mm
    cut_off: Mask  # (3,): the axes along which the scan reaches further than the reference

    @property
    def spacing_mm(self) -> Double:
        return np.asarray(np.linalg.norm(self.affine[:3, :3], axis=0))


def small_grid(acs: Acs, scan: Grid) -> SmallGrid:
    corners = np.array(list(product(*((0, size - 1) for size in scan.shape), [1])))
    positions = np.linalg.solve(acs.affine, scan.affine @ corners.T)[:3]
    lowest, highest = positions.min(axis=1), positions.max(axis=1)
    fov_mm = np.linalg.norm(acs.affine[:3, :3], axis=0)
    edge = 0.5 + SLACK_MM / fov_mm
    if (lowest > edge).any() or (highest < -edge).any():
        raise DataError(
            "the reference scan lies elsewhere: the two fields of view do not overlap. "
            "Give the reference scan that belongs to this scan."
        )
    limit = (0.5 - np.minimum(SEAM / acs.widths(), WIDEST_SEAM)) * (acs.widths() > 1)
    first = np.clip(lowest, -limit, limit)
    span = np.clip(highest, -limit, limit) - first
    most = NODES_2D if scan.shape[2] == 1 else NODES_3D
    counts = np.maximum(np.ceil(most * span * fov_mm / max(*(span * fov_mm), 1)).astype(int), 2)
    span = np.where(span > 1e-3, span, 1.0)  # a flat axis gets two nodes a period apart: the same

    to_acs = np.diag([*(span / (counts - 1)), 1.0])
    to_acs[:3, 3] = first
    x, y, z = map(np.linspace, first, first + span, counts)
    return SmallGrid((x, y, z), acs.affine @ to_acs, (lowest < -edge) | (highest > edge))
