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
from recon.phasor import of_cycles

MAX_ITERATIONS = 100
MAX_TOLERANCE = 6e-3  # however noisy the data are said to be


@dataclass(frozen=True, eq=False)
class GroupModel:
    """A for one group. Images are (rows, x); data are in lanes."""

    maps: Float
    psf: Complex  # (rows, samples)
    voxel_places: Index  # in the readout's FFT
    sample_places: Index
    readout_plan: FftPlan
    mix: Complex  # (even and odd, frequencies, offsets)
    pairs: Index  # (sources, rows): the offset's column in `mix`
    shifts: Complex  # (2, x): 1, and the ramp that takes even frequencies to odd ones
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

    def solve(
        self, data: Float, damping: float, tolerance: float, noise: float = 0.0
    ) -> tuple[Complex, int]:
        """Minimise |A image - data|^2 + damping |image|^2. Return it and the iterations taken.

        The normal equations are solved to the relative `tolerance`, or until their residual has
        an RMS of `noise` if that comes first, but always to MAX_TOLERANCE.
        """
        adjoint = self.adjoint(data)
        power, unknowns = float(np.vdot(adjoint, adjoint).real), np.count_nonzero(adjoint)
        enough = max(tolerance**2 * power, min(noise**2 * unknowns, MAX_TOLERANCE**2 * power))
        image = np.empty_like(adjoint)
        normal = self.maps, self.mix, self.pairs, self.shifts, self.mix_plan, self.work
        stop = float(enough), MAX_ITERATIONS
        return image, kernels.conjugate_gradients(adjoint, *normal, damping, *stop, image)


class WaveModel:
    """What a scan's groups share, for one trajectory (3, samples): wy, wz in 1/m, c in cycles."""

    def __init__(self, scan: FoldedScan, trajectory: Double) -> None:
        self._scan = scan
        self._k_per_m = trajectory[:2] + (scan.lattice.origin / scan.field_of_view_m)[:, None]
        self._cycles = trajectory[2]
        readout = scan.readout
        self._frequencies = (np.arange(readout.samples) - readout.centre) % readout.length
        self._sample_places = plan(readout.length).places[self._frequencies]

        matrix = np.array(scan.matrix)
        wraps = matrix * [(0, 0), (0, 1), (1, 0), (1, 1)]
        offsets = (scan.lattice.aliases(scan.matrix)[:, None] - wraps).reshape(-1, 2)
        self._columns = np.zeros(2 * matrix, dtype=np.int16)
        self._columns[*offsets.T] = np.arange(len(offsets))
        self._relative_psfs = of_cycles(scan.positions_m(offsets) @ self._k_per_m)
        self._convolutions = self._couple()
        self._mixes: dict[int, tuple[Complex, Complex]] = {}

    def of(self, group: Group) -> GroupModel:
        rows, length = len(group.voxels), self._scan.readout.length
        x = np.arange(group.x.start, group.x.stop) - self._scan.grid.shape[0] // 2
        size = fast_length(len(x))
        mix, shifts = self._mix(size)
        offsets = group.voxels[:, None] - group.voxels[None]
        pairs = self._columns[offsets[..., 0], offsets[..., 1]].astype(np.intp)
        psf = self._relative_psfs[pairs[:, 0]]
        first = of_cycles(self._scan.positions_m(group.voxels[0]) @ self._k_per_m + self._cycles)
        psf *= first * np.float32(length**-0.5)
        return GroupModel(
            maps=group.maps,
            psf=psf,
            voxel_places=x % length,
            sample_places=self._sample_places,
            readout_plan=plan(length),
            mix=mix,
            pairs=pairs,
            shifts=shifts,
            mix_plan=plan(size),
            work=empty_lanes(max(length, rows * (size + kernels.SKEW + 1))),
        )

    def _couple(self) -> Complex:
        """Return t(offset, d) = mean_j exp(2 pi i (kx(j) d + w(j).offset))."""
        spectra = np.zeros((len(self._relative_psfs), self._scan.readout.length), np.complex64)
        spectra[:, self._frequencies] = self._relative_psfs
        spectra[0] = 1  # holds at zero what an asymmetric echo leaves unmeasured
        return np.asarray(fft.ifft(spectra, overwrite_x=True))

    def _mix(self, size: int) -> tuple[Complex, Complex]:
        if size not in self._mixes:
            distances = fft.ifftshift(np.arange(-size, size)) % self._scan.readout.length
            spectra = fft.fft(self._convolutions[:, distances], norm="forward").T
            mix = np.empty((2, size, len(self._convolutions)), dtype=np.complex64)
            mix[:, plan(size).places] = spectra[0::2], spectra[1::2]
            self._mixes[size] = mix, of_cycles(np.outer([0, 0.5 / size], np.arange(size)))
        return self._mixes[size]
