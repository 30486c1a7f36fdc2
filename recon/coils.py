"""The receive array as the solvers see it: few, white, virtual coils with smooth maps."""

from dataclasses import dataclass, replace

import numpy as np

from recon.calibration.acs import (
    MIN_WIDTH,
    Acs,
    Mask,
    cartesian_acs,
    central_lines,
    half_width,
)
from recon.calibration.checks import calibration_warnings
from recon.calibration.espirit import espirit
from recon.calibration.interpolation import interpolate_rows
from recon.calibration.phase_reference import anchor_phase, refer_phase
from recon.calibration.small_grid import small_grid
from recon.calibration.support import find_head, support_depth_mm
from recon.calibration.wave_acs import wave_acs
from recon.calibration.whiten_compress import choose_whitening, compression
from recon.kspace import Acquisition, Complex, DataError, Double, Float, Index

UNACCELERATED = 1.3  # below this there is little to unfold, and the support is everything
KNOT_SPACING = 0.4  # in nodes of the small grid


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

    def without_support(self) -> "Coils":
        """Return the same coils with maps in the whole field of view."""
        return replace(self, support_depth_mm=np.ones_like(self.support_depth_mm))

    def rows(self, y: Index | Double, z: Index | Double) -> tuple[Complex, Mask]:
        """Return the maps (rows, virtual, x) and support (rows, x) of the readout rows (y, z).

        Coil vectors have length 1 in the support and are zero outside. Rows may lie between voxels.
        """
        maps, depths = self._interpolate(self.maps, y, z, range(self.shape[0]))
        return maps, depths > 0

    @property
    def knot_step(self) -> int:
        """The voxels along the readout across which the maps are as good as linear."""
        return max(int(KNOT_SPACING / np.linalg.norm(self.to_small_grid[:3, 0])), 1)

    def knots(self, y: Double, z: Double) -> tuple[Complex, Mask]:
        """Return `rows`, but with maps only at every `knot_step`, and beyond the support too."""
        step, size = self.knot_step, self.shape[0]
        floor = -np.inf if step > 1 else 0.0
        maps, depths = self._interpolate(self.maps, y, z, range(0, size + step, step), floor)
        beyond = np.arange(step, dtype=np.float32) / step
        between = depths[:, :-1, None] + np.diff(depths)[..., None] * beyond
        return maps, between.reshape(len(maps), -1)[:, :size] > 0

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
        _, depths = self._interpolate(self.maps[..., :0], y, z, range(self.shape[0]))
        return depths.T.reshape(self.shape) > 0

    def preview(self) -> Complex:
        """Return the maps' central slice, (virtual, x, y), about 64 voxels wide."""
        step = -(-max(self.shape[:2]) // 64)
        y = np.arange(0, self.shape[1], step)
        maps, _ = self.rows(y, np.full_like(y, self.shape[2] // 2))
        return maps[..., ::step].transpose(1, 2, 0).copy()

    def _interpolate(
        self, maps: Complex, y: Index | Double, z: Index | Double, x: range, floor: float = 0.0
    ) -> tuple[Complex, Float]:
        along_x, along_y, along_z, origin = self.to_small_grid[:3].T.copy()
        starts = origin + np.outer(y, along_y) + np.outer(z, along_z)
        out = np.zeros((len(starts), maps.shape[-1], len(x)), dtype=np.complex64)
        depths = np.empty((len(starts), len(x)), dtype=np.float32)
        nodes = np.ascontiguousarray(maps).view(np.float32), self.support_depth_mm
        interpolate_rows(*nodes, starts, x.step * along_x, floor, out.view(np.float32), depths)
        return out, depths


def calibrate_coils(acquisition: Acquisition) -> Coils:
    """Whiten, compress, and find maps and support by ESPIRiT."""
    scan = acquisition.echoes[0]
    acceleration = scan.grid.shape[1] * scan.grid.shape[2] / len(scan.lines)
    whitening, warnings = choose_whitening(acquisition.noise, scan.coil_count)
    white = np.eye(scan.coil_count, dtype=np.complex64) if whitening is None else whitening
    block = _reference_block(acquisition)
    grid = small_grid(block, scan.grid)

    images = block.mixed(white).image(grid.nodes)
    magnitude = np.linalg.norm(images, axis=-1)
    head, depth_mm = find_head(magnitude), support_depth_mm(magnitude, grid.spacing_mm)
    if acceleration < UNACCELERATED:
        depth_mm[:] = 1
    virtual = compression(images[head], acceleration, wave=scan.wave is not None)
    mixing, images = virtual @ white, images @ virtual.T

    maps = espirit(block.mixed(mixing), grid.nodes, images)
    maps = refer_phase(maps, head, grid.spacing_mm)
    maps = anchor_phase(maps, images, block.first_live_channel().image(grid.nodes))
    return Coils(
        mixing=mixing,
        maps=maps,
        support_depth_mm=depth_mm,
        to_small_grid=np.linalg.solve(grid.affine, scan.grid.affine).astype(np.float64),
        shape=scan.grid.shape,
        whitened=whitening is not None,
        warnings=(*warnings, *calibration_warnings(block.mixed(mixing), grid, maps, head)),
    )


def _reference_block(acquisition: Acquisition) -> Acs:
    scan = acquisition.echoes[0]
    kspace = acquisition.reference or scan
    if kspace.coil_count != scan.coil_count:
        raise DataError(
            f"the reference scan has {kspace.coil_count} coils and the scan has "
            f"{scan.coil_count}. Give a reference scan with the same coil selection."
        )
    rows = central_lines(kspace, half_width(kspace))
    if not len(rows):
        cause = "it has no reference scan, and" if kspace is scan else "its reference scan has"
        raise DataError(
            f"{cause} no fully sampled centre of k-space, so there is nothing to find coil maps "
            f"from. Give a reference scan with at least {MIN_WIDTH} central lines, with --ref."
        )
    return wave_acs(kspace, kspace.wave) if kspace.wave else cartesian_acs(kspace, rows)
