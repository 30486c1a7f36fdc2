"""The wave model A of `recon.operator` for any set of lines, on the voxels of the support.

It takes one coil at a time, so that only one coil's hybrid space exists, and interpolates the maps
from their knots as it goes. It is scaled so that A^H A is 1 on its diagonal. Images are (y, z, x),
on a `Region`'s box, and samples are (coils, lines, samples).
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod

import numpy as np
from numba import config
from scipy import fft

from recon.coils import Coils
from recon.fast.fft import MAX_RADIX, fast_length, plan
from recon.fast.lanes import empty_lanes, to_lanes
from recon.fast.vectors import WIDTH
from recon.fast.volume_kernels import COLUMNS, Plane, Readouts, across_readout, along_readout
from recon.kspace import Complex, Double, Float, Index, Readout
from recon.region import Region
from recon.threads import in_parallel

BLOCKS_AT_ONCE = 32  # of rows, while they are repacked
WORTH_THREADS = 1 << 20  # bytes of hybrid space
STRETCH = 16  # samples that can have lines of their own: whole blocks, on any processor


@dataclass(frozen=True, eq=False)
class _Scratch:
    along: Float
    spectra: Float
    across: Float


class VolumeCoils:
    """What the operators of all trajectories share. Only one of them can work at a time.

    `lines` is (n, 2), or (stretches, n, 2) if each STRETCH of samples has its own. The first
    `count` coils are used.
    """

    def __init__(
        self, coils: Coils, region: Region, readout: Readout, lines: Index, count: int
    ) -> None:
        self.region, self.readout, self.count = region, readout, count
        self.scale = float(np.sqrt(lines.shape[-2] * readout.samples))
        rows, (ny, nz, width), step = region.rows, region.inside.shape, coils.knot_step
        blocks = -(-len(rows) // WIDTH)
        self.parts = [slice(i, i + BLOCKS_AT_ONCE) for i in range(0, blocks, BLOCKS_AT_ONCE)]
        self.rows = np.resize(rows, (blocks, WIDTH, 2))  # the first rows fill up the last block
        self.knots = _large_lanes(count, blocks, -(-width // step) + 1)
        list(in_parallel(lambda part: self._find_knots(coils, part), self.parts))

        along = plan(readout.length)
        samples = np.full(-(-readout.samples // WIDTH) * WIDTH, readout.length)
        frequencies = (np.arange(readout.samples) - readout.centre) % readout.length
        samples[: readout.samples] = along.places[frequencies]
        self.readouts = Readouts(along, region.from_centre(2) % readout.length, samples, step)
        self.hybrid = _large_lanes(len(samples) // WIDTH, blocks * WIDTH)

        matrix = region.grid.shape[1:]
        quick = _quick_length(matrix[0], ny), _quick_length(matrix[1], nz)
        line_sets = lines.reshape(-1, *lines.shape[-2:])
        self.planes = [self._plane(matrix, one) for one in line_sets]
        self.normal_planes = self.planes
        if quick != matrix:
            self.normal_planes = [self._plane(quick, one) for one in line_sets]
        self.scratch = [
            _Scratch(
                along=empty_lanes(readout.length + 1 + WIDTH + width + step),
                spectra=_large_lanes(ny * (max(matrix[1], quick[1]) | 1)),
                across=empty_lanes(COLUMNS * (max(matrix[0], quick[0]) | 1)),
            )
            for _ in range(config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
        ]

    def _find_knots(self, coils: Coils, part: slice) -> None:
        y, z = (self.rows[part].reshape(-1, 2) + self.region.corner[:2]).T
        first, count = self.region.corner[2] // coils.knot_step, self.knots.shape[2]
        knots = coils.knots(y, z)[0][:, : self.count, first : first + count]
        self.knots[:, part] = to_lanes(knots.transpose(1, 0, 2))

    def _plane(self, lengths: tuple[int, int], lines: Index) -> Plane:
        """Return FFTs of these lengths. Any but the matrix's own serve only A^H A."""
        region, matrix = self.region, self.region.grid.shape[1:]
        plan_y, plan_z = map(plan, lengths)
        sampled = np.zeros(matrix)
        np.add.at(sampled, tuple((lines % matrix).T), 1)
        y, z = (fft.ifftshift(np.arange(length) - length // 2) for length in lengths)
        coupling = fft.ifft2(sampled, norm="forward")[np.ix_(y % matrix[0], z % matrix[1])]
        weights = np.empty(lengths[::-1], np.float32)
        weights[plan_z.places, plan_y.places[:, None]] = fft.fft2(coupling, norm="forward").real

        runs, starts = np.unique(region.rows[:, 0], return_index=True)
        ky, kz = (lines % lengths).T
        order = np.argsort(plan_z.places[kz], kind="stable")
        return Plane(
            plan_y=plan_y,
            plan_z=plan_z,
            y=region.from_centre(0)[runs],
            row_starts=np.append(starts, len(region.rows)),
            z=region.from_centre(1)[region.rows[:, 1]],
            weights=weights,
            line_starts=np.searchsorted(plan_z.places[kz[order]], np.arange(lengths[1] + 1)),
            line_numbers=order,
            line_places=plan_y.places[ky[order]],
        )


class VolumeOperator:
    """A for one trajectory (3, samples): wy and wz in 1/m, and c in cycles."""

    def __init__(self, shared: VolumeCoils, trajectory: Double) -> None:
        self._shared, self.region = shared, shared.region
        grid, plane, (wy, wz, c) = shared.region.grid, shared.planes[0], trajectory[..., None]
        _, dy, dz = grid.voxel_size_mm / 1000
        z = np.arange(plane.z.min(), plane.z.max() + 1)
        self.scale = shared.scale  # of the scanner's samples over A's
        along_y = np.exp(2j * np.pi * (wy * dy * plane.y + c)) / self.scale
        self._psf_y = to_lanes(along_y.astype(np.complex64))
        self._psf_z = to_lanes(np.exp(2j * np.pi * wz * dz * z).astype(np.complex64))

    def add_encoded(self, image: Complex, samples: Complex) -> None:
        """samples += A image."""
        self._through_coils(self._packed(image), samples, None)

    def adjoint(self, samples: Complex) -> Complex:
        total = self._zeros()
        self._through_coils(None, np.ascontiguousarray(samples, np.complex64), total)
        return self._unpacked(total)

    def normal(self, image: Complex) -> Complex:
        """Return A^H A image."""
        total, none = self._zeros(), np.empty((self._shared.count, 0, 0), np.complex64)
        self._through_coils(self._packed(image), none, total)
        return self._unpacked(total)

    def _through_coils(self, image: Float | None, samples: Complex, total: Float | None) -> None:
        shared, encode, decode = self._shared, image is not None, total is not None
        hybrid, planes = shared.hybrid, shared.normal_planes if encode and decode else shared.planes
        image, total = (shared.knots[0] if one is None else one for one in (image, total))  # unused

        def along(start: int, stop: int, scratch: _Scratch) -> None:
            leaving, entering = coil - 1 if decode else -1, coil if encode and not last else -1
            coils = shared.knots, leaving, total, entering, image
            along_readout(hybrid, shared.readouts, *coils, (start, stop), scratch.along)

        def across(start: int, stop: int, scratch: _Scratch) -> None:
            for block in range(start, stop):
                plane = planes[min(block * WIDTH // STRETCH, len(planes) - 1)]
                psf = self._psf_y[block], self._psf_z[block]
                own, work = samples[coil], (scratch.spectra, scratch.across)
                across_readout(
                    hybrid[block], plane, *psf, own, block * WIDTH, encode, decode, *work
                )

        for coil in range(shared.count + 1):
            last = coil == shared.count
            self._share(along, len(shared.rows))
            if not last:
                self._share(across, len(hybrid))

    def _share(self, work: Callable[[int, int, _Scratch], None], count: int) -> None:
        scratch = self._shared.scratch
        if self._shared.hybrid.nbytes < WORTH_THREADS:
            work(0, count, scratch[0])
            return
        ends = [count * n // len(scratch) for n in range(len(scratch) + 1)]
        list(in_parallel(lambda n: work(ends[n], ends[n + 1], scratch[n]), range(len(scratch))))

    def _zeros(self) -> Float:
        return _large_lanes(len(self._shared.rows), self.region.inside.shape[2])

    def _packed(self, image: Complex) -> Float:
        packed = self._zeros()

        def pack(part: slice) -> None:
            y, z = self._shared.rows[part].reshape(-1, 2).T
            packed[part] = to_lanes(image[y, z] * self.region.inside[y, z])

        list(in_parallel(pack, self._shared.parts))
        packed[-1, ..., (len(self.region.rows) - 1) % WIDTH + 1 :] = 0
        return packed

    def _unpacked(self, packed: Float) -> Complex:
        image = np.zeros(self.region.inside.shape, np.complex64)

        def unpack(part: slice) -> None:
            y, z = self.region.rows[part.start * WIDTH : part.stop * WIDTH].T
            rows = np.ascontiguousarray(packed[part].transpose(0, 3, 1, 2)).view(np.complex64)
            image[y, z] = rows.reshape(-1, packed.shape[1])[: len(y)] * self.region.inside[y, z]

        list(in_parallel(unpack, self._shared.parts))
        return image


def _quick_length(size: int, width: int) -> int:
    """A large prime factor is slower than an FFT of twice the head's width (Toeplitz embedding)."""
    return size if max(plan(size).radices, default=1) <= MAX_RADIX else fast_length(2 * width - 1)


def _large_lanes(*shape: int) -> Float:
    """Return zeros in lanes. NumPy asks for huge pages, which strided access needs."""
    size = prod(shape) * 2 * WIDTH
    memory = np.zeros(size + 16, np.float32)
    start = -memory.ctypes.data % 64 // 4
    return memory[start : start + size].reshape(*shape, 2, WIDTH)
