"""The receive array as the solvers see it: few, white, virtual coils with smooth maps."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from recon.calibration.block import Block, Mask, Nodes, central_block, central_lines, half_width
from recon.calibration.espirit import espirit
from recon.calibration.interpolation import interpolate_rows
from recon.calibration.mixing import choose_whitening, compression
from recon.calibration.phase_reference import refer_phase
from recon.calibration.support import find_head, support_depth_mm
from recon.kspace import Acquisition, Complex, DataError, Double, Float, Grid, Index

NODES_3D, NODES_2D = 44, 96  # along the longest side of the small grid


@dataclass(frozen=True, eq=False)
class Coils:
    """Maps are held on a small grid: ask for the rows that you need."""

    mixing: Complex  # (virtual, physical): apply to every line
    maps: Complex  # (x, y, z, virtual) on the small grid
    support_depth_mm: Float  # (x, y, z) on the small grid, positive inside the support
    to_small_grid: Double  # affine, from voxel indices of the scan
    shape: tuple[int, int, int]  # of the scan's grid
    whitened: bool  # if so, mixed samples have independent noise with E|n|^2 = 1
    warnings: tuple[str, ...] = ()

    @property
    def count(self) -> int:
        return len(self.mixing)

    def rows(self, y: Index | Double, z: Index | Double) -> tuple[Complex, Mask]:
        """Return the maps (rows, virtual, x) and support (rows, x) of the readout rows (y, z).

        Coil vectors have length 1 in the support and are zero outside. Rows may lie between voxels.
        """
        return self._interpolate(self.maps, y, z)

    def volume(self) -> Complex:
        """Return all maps, (virtual, x, y, z). Only the whole-volume solver can afford them."""
        maps = np.empty((self.count, *self.shape), dtype=np.complex64)
        z = np.arange(self.shape[2])
        for y in range(self.shape[1]):
            maps[:, :, y] = self.rows(np.full_like(z, y), z)[0].transpose(1, 2, 0)
        return maps

    def support(self) -> Mask:
        """Return the support on the scan's grid, (x, y, z)."""
        y, z = np.indices(self.shape[1:]).reshape(2, -1)
        _, inside = self._interpolate(self.maps[..., :0], y, z)
        return inside.T.reshape(self.shape)

    def preview(self) -> Complex:
        """Return the maps' central slice, (virtual, x, y), about 64 voxels wide."""
        step = -(-max(self.shape[:2]) // 64)
        y = np.arange(0, self.shape[1], step)
        maps, _ = self.rows(y, np.full_like(y, self.shape[2] // 2))
        return maps[..., ::step].transpose(1, 2, 0).copy()

    def _interpolate(
        self, maps: Complex, y: Index | Double, z: Index | Double
    ) -> tuple[Complex, Mask]:
        step, along_y, along_z, origin = self.to_small_grid[:3].T.copy()
        starts = origin + np.outer(y, along_y) + np.outer(z, along_z)
        out = np.zeros((len(starts), maps.shape[-1], self.shape[0]), dtype=np.complex64)
        inside = np.zeros((len(starts), self.shape[0]), dtype=bool)
        pairs = np.ascontiguousarray(maps).view(np.float32)
        interpolate_rows(pairs, self.support_depth_mm, starts, step, out.view(np.float32), inside)
        return out, inside


def calibrate_coils(acquisition: Acquisition) -> Coils:
    """Whiten, compress, and find maps and support by ESPIRiT."""
    scan = acquisition.echoes[0]
    whitening, warnings = choose_whitening(acquisition.noise, scan.coil_count)
    mixing = np.eye(scan.coil_count, dtype=np.complex64) if whitening is None else whitening
    block = _reference_block(acquisition).mixed(mixing)
    nodes, affine = _small_grid(block, scan.grid)
    spacing_mm = np.linalg.norm(affine[:3, :3], axis=0)

    images = block.image(nodes)
    magnitude = np.linalg.norm(images, axis=-1)
    head, depth_mm = find_head(magnitude), support_depth_mm(magnitude, spacing_mm)
    acceleration = scan.grid.shape[1] * scan.grid.shape[2] / len(scan.lines)
    virtual = compression(images[head], at_least=round(acceleration) + 5)

    maps = espirit(block.mixed(virtual), nodes, depth_mm > -1.5 * np.linalg.norm(spacing_mm))
    return Coils(
        mixing=virtual @ mixing,
        maps=refer_phase(maps, head, spacing_mm),
        support_depth_mm=depth_mm,
        to_small_grid=np.linalg.solve(affine, scan.grid.affine),
        shape=scan.grid.shape,
        whitened=whitening is not None,
        warnings=tuple(warnings),
    )


def _reference_block(acquisition: Acquisition) -> Block:
    kspace = acquisition.reference or acquisition.echoes[0]
    rows = central_lines(kspace, half_width(kspace))
    if not len(rows):
        raise DataError(
            "there is no reference data for the coil maps: no reference scan, and no fully "
            "sampled centre of k-space. Give the reference scan with --ref."
        )
    return central_block(kspace, rows)


def _small_grid(block: Block, grid: Grid) -> tuple[Nodes, Double]:
    """Return nodes along the block's axes that span the scan, and their affine."""
    corners = np.array(list(product(*((0, size - 1) for size in grid.shape), [1])))
    positions = np.linalg.solve(block.affine, grid.affine @ corners.T)[:3]
    first = np.clip(positions.min(axis=1), -0.5, 0.499)
    span = np.maximum(np.minimum(positions.max(axis=1), 0.5) - first, 1e-3)
    span_mm = span * np.linalg.norm(block.affine[:3, :3], axis=0)
    most = NODES_2D if grid.shape[2] == 1 else NODES_3D
    counts = np.maximum(np.ceil(most * span_mm / span_mm.max()).astype(int), 2)
    to_block = np.diag([*(span / (counts - 1)), 1.0])
    to_block[:3, 3] = first
    x, y, z = map(np.linspace, first, first + span, counts)
    return (x, y, z), block.affine @ to_block
