"""All that gives the signal on one fine grid: the head in its pose, its field, and the coils."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

from waveqsm.io.nifti import read_volume
from waveqsm.model.errors import InputError
from waveqsm.model.volume import PROTON_HZ_PER_T, Affine, Volume, radians_per_ppm, voxel_size_mm
from waveqsm.protocol.simulation import SubjectSettings
from waveqsm.simulate.anatomy import FAT_PPM
from waveqsm.simulate.coils import CoilArray, transmit_field
from waveqsm.simulate.field import background_field, tissue_field
from waveqsm.simulate.geometry import Complex, Floats, Index, Shape
from waveqsm.simulate.phantom import Tissues, head_phantom, scalp_fat
from waveqsm.simulate.plan import FineGrid
from waveqsm.simulate.threads import in_threads

NODE_SPACING_MM = 4.0

Subject = Callable[[FineGrid, Affine], tuple[Tissues, Floats]]
"""Returns the tissues and their whole field in ppm, on a grid and in a pose."""


@dataclass(frozen=True, eq=False)
class Scene:
    tissues: Tissues
    field_ppm: Floats
    field_strength_t: float
    coil_nodes: Complex  # (coils, x, y, z), first voxel to last; linear in between
    is_off_resonant: bool = False  # during the readout

    def spins(self, echo_time_s: float) -> Complex:
        """Return m exp(-R2* TE) exp(+2 pi i df TE), as (y, z, x): a readout row is contiguous."""
        nx, ny, nz = self.field_ppm.shape
        spins = np.empty((ny, nz, nx), np.complex64)
        radians = float(radians_per_ppm(self.field_strength_t, echo_time_s))

        def fill(y: int) -> None:
            magnitude = self.magnitude(echo_time_s, np.s_[:, y])
            phase = radians * self.field_ppm[:, y]
            spins[y].real = (magnitude * np.cos(phase)).T
            spins[y].imag = (magnitude * np.sin(phase)).T

        in_threads(fill, range(ny))
        return spins

    def off_resonance_hz(self) -> Floats | None:
        """Return the field that acts during the readout, as (y, z, x)."""
        if not self.is_off_resonant:
            return None
        hz_per_ppm = np.float32(1e-6 * PROTON_HZ_PER_T * self.field_strength_t)
        return np.asarray(np.multiply(self.field_ppm.transpose(1, 2, 0), hz_per_ppm, order="C"))

    def magnitude(self, echo_time_s: float, where: tuple[slice | int | Index, ...] = ()) -> Floats:
        """R2* is taken to grow in proportion to the field strength."""
        decay = self.tissues.r2star_per_s[where] * (-echo_time_s * self.field_strength_t / 3)
        return np.asarray(self.tissues.magnitude[where] * np.exp(decay))


def stage(
    subject: Subject,
    grid: FineGrid,
    pose: Affine,
    coils: CoilArray,
    field_strength_t: float,
    effects: SubjectSettings,
) -> Scene:
    x, y, z = np.minimum(grid.shape, grid.slab.size_mm // NODE_SPACING_MM + 2).astype(int).tolist()
    stride = (np.array(grid.shape) - 1) / (x - 1, y - 1, z - 1)
    node_affine = grid.affine @ np.diag([*stride, 1])
    nodes = coils.sensitivities((x, y, z), node_affine)
    if effects.transmit_field:
        nodes *= transmit_field((x, y, z), np.linalg.inv(pose) @ node_affine, field_strength_t)
    tissues, field_ppm = subject(grid, pose)
    if effects.fat:
        field_ppm[scalp_fat(grid.shape, grid.affine, pose)] += FAT_PPM
    return Scene(tissues, field_ppm, field_strength_t, nodes, effects.off_resonance)


def phantom_subject(grid: FineGrid, pose: Affine) -> tuple[Tissues, Floats]:
    tissues = head_phantom(grid.shape, grid.affine, pose)
    field = background_field(grid.slab, grid.shape, pose)
    field += tissue_field(tissues.chi_ppm, grid.affine)
    return tissues, field


def own_subject(chi_file: Path, magnitude_file: Path) -> Subject:
    """Return the user's maps as a head: with no decay, and with no field but that of their chi."""
    chi, magnitude = read_map(chi_file), read_map(magnitude_file)
    if np.abs(chi.data).max() > 20:
        raise InputError(f"{chi_file} reaches {np.abs(chi.data).max():g}. Give it in ppm.")
    if magnitude.data.min() < -0.05 * magnitude.data.max():
        raise InputError(f"{magnitude_file} has negative values. Give a magnitude image.")
    brain = ndimage.binary_fill_holes((chi.data != 0) & (np.abs(chi.data) < 1.5))
    to_centred = np.eye(4)
    to_centred[:3, 3] = -(chi.affine @ [*(np.array(chi.data.shape) // 2), 1])[:3]
    scaled = Volume(np.maximum(magnitude.data, 0) / magnitude.data.max(), magnitude.affine)

    def subject(grid: FineGrid, pose: Affine) -> tuple[Tissues, Floats]:
        to_files = np.linalg.inv(pose @ to_centred) @ grid.affine
        chi_ppm, signal, fraction = in_threads(
            lambda volume: resampled(volume, grid.shape, to_files),
            (chi, scaled, Volume(brain.astype(np.float32), chi.affine)),
        )
        inside = (fraction > 0.5) & (signal > 0)
        if not inside.any():
            raise InputError(
                f"{chi_file} and {magnitude_file} do not overlap in the field of view. "
                "Check that their affines agree."
            )
        nothing = np.zeros(grid.shape, np.uint8)
        tissues = Tissues(chi_ppm, signal, nothing.astype(np.float32), inside, nothing)
        return tissues, tissue_field(chi_ppm, grid.affine)

    return subject


def read_map(path: Path) -> Volume:
    volume = read_volume(path)
    data = np.nan_to_num(np.squeeze(volume.data), nan=0, posinf=0, neginf=0)
    if data.ndim != 3:
        raise InputError(f"{path} has shape {volume.data.shape}. Give one 3D volume.")
    if not data.any():
        raise InputError(f"{path} is zero everywhere. Give the map of a head.")
    return Volume(data, volume.affine)


def resampled(volume: Volume, shape: Shape, affine: Affine) -> Floats:
    """Interpolate linearly, after a blur where the new grid is too coarse for the detail."""
    coarsening = min(voxel_size_mm(affine)) / np.array(voxel_size_mm(volume.affine))
    data = ndimage.gaussian_filter(volume.data, 0.4 * np.sqrt(np.maximum(coarsening**2 - 1, 0)))
    matrix = np.linalg.inv(volume.affine) @ affine
    return np.asarray(ndimage.affine_transform(data, matrix, output_shape=shape, order=1))
