"""The wave model A on aliasing groups, scaled so that A^H A is 1 on its diagonal.

Two rows of a group are coupled by a convolution along x that depends only on their offset. So
A^H A takes FFTs of twice the head's length, whatever the readout's oversampling. This is Toeplitz
embedding (Fessler et al., IEEE Trans Signal Process 2005;53:3393).
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from recon.fast import kernels
from recon.fast.fft import FftPlan, fast_length, plan
from recon.fast.lanes import empty_lanes
from recon.groups import FoldedScan, Group
from recon.kspace import Complex, Double, Float, Index
from recon.phasor import phasor

MAX_ITERATIONS = 100


@dataclass(frozen=True, eq=False)
class GroupModel:
    """A for one group. Images are (rows, x); data are in lanes."""

    maps: Float
    psf: Complex  # (rows, samples)
    voxel_places: Index  # in the readout's FFT
    sample_places: Index
    readout_plan: FftPlan
    mix: Complex  # (frequencies, offsets)
    pairs: Index  # (rows, rows): the offset's column in `mix`
    mix_plan: FftPlan
    work: Float

    def encode(self, image: Complex) -> Float:
        data = empty_lanes(self.maps.shape[1], len(self.sample_places))
        places = self.voxel_places, self.sample_places
        kernels.encode(image, self.maps, self.psf, *places, self.readout_plan, self.work, data)
        return data

    def adjoint(self, data: Float) -> Complex:
        image = np.empty((len(self.psf), len(self.voxel_places)), dtype=np.complex64)
        places = self.voxel_places, self.sample_places
        kernels.adjoint(data, self.maps, self.psf, *places, self.readout_plan, self.work, image)
        return image

    def solve(self, data: Float, damping: float, tolerance: float) -> tuple[Complex, int]:
        """Minimise |A image - data|^2 + damping |image|^2. Return it and the iterations taken."""
        adjoint = self.adjoint(data)
        image = np.empty_like(adjoint)
        normal = self.maps, self.mix, self.pairs, self.mix_plan, self.work
        stop = tolerance, MAX_ITERATIONS
        return image, kernels.conjugate_gradients(adjoint, *normal, damping, *stop, image)


class WaveModel:
    """What a scan's groups share, for one trajectory (3, samples): wy, wz in 1/m, c in cycles."""

    def __init__(self, scan: FoldedScan, trajectory: Double) -> None:
        self._scan = scan
        self._k_per_m = trajectory[:2] + (scan.lattice.origin / scan.field_of_view_m)[:, None]
        self._cycles = trajectory[2]
        readout = scan.readout
        self._frequencies = (np.arange(readout.samples) - readout.centre) % readout.length

        matrix = np.array(scan.matrix)
        wraps = matrix * [(0, 0), (0, 1), (1, 0), (1, 1)]
        offsets = (scan.lattice.aliases(scan.matrix)[:, None] - wraps).reshape(-1, 2)
        self._columns = np.zeros(2 * matrix, dtype=np.int16)
        self._columns[*offsets.T] = np.arange(len(offsets))
        self._convolutions = self._couple(offsets)
        self._mixes: dict[int, Complex] = {}

    def of(self, group: Group) -> GroupModel:
        rows, length = len(group.voxels), self._scan.readout.length
        x = np.arange(group.x.start, group.x.stop) - self._scan.grid.shape[0] // 2
        size = fast_length(2 * len(x) - 1)
        offsets = group.voxels[None] - group.voxels[:, None]
        cycles = self._scan.positions_m(group.voxels) @ self._k_per_m + self._cycles
        return GroupModel(
            maps=group.maps,
            psf=_phasor(cycles) * np.float32(length**-0.5),
            voxel_places=x % length,
            sample_places=plan(length).places[self._frequencies],
            readout_plan=plan(length),
            mix=self._mix(size),
            pairs=self._columns[offsets[..., 0], offsets[..., 1]].astype(np.intp),
            mix_plan=plan(size),
            work=empty_lanes(max(length, rows * (size + kernels.SKEW + 1))),
        )

    def _couple(self, offsets: Index) -> Complex:
        """Return t(offset, d) = mean_j exp(2 pi i (kx(j) d + w(j).offset))."""
        spectra = np.zeros((len(offsets), self._scan.readout.length), dtype=np.complex64)
        spectra[:, self._frequencies] = _phasor(self._scan.positions_m(offsets) @ self._k_per_m)
        spectra[0] = 1  # holds at zero what an asymmetric echo leaves unmeasured
        return np.asarray(fft.ifft(spectra))

    def _mix(self, size: int) -> Complex:
        if size not in self._mixes:
            distances = fft.ifftshift(np.arange(size) - size // 2) % self._scan.readout.length
            mix = np.empty((size, len(self._convolutions)), dtype=np.complex64)
            mix[plan(size).places] = fft.fft(self._convolutions[:, distances], norm="forward").T
            self._mixes[size] = mix
        return self._mixes[size]


def _phasor(cycles: Double) -> Complex:
    """Return exp(2 pi i cycles). Whole cycles go first, so that single precision suffices."""
    return phasor((2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32))
