"""One echo as the three .cfl files that `bart wave` takes.

BART encodes with the forward FFT, and the scanner with the inverse. So k-space is written with k
reversed, and BART's image has the axes and the phase of ours.

`bart wave` centres its FFTs by modulating maps and k-space, in a way that is right, but for a
constant, only for even sizes. The files make up for the difference.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from recon.coils import Coils
from recon.kspace import KSpace
from waveqsm.io.atomic import replacing, write_text
from waveqsm.model.dtypes import Complex, Double, Index

NAMES = ("maps", "wave", "kspace")  # in the order of the command line
_LINES_AT_ONCE = 64


def write_wave_problem(
    folder: Path, kspace: KSpace, coils: Coils, trajectory: Double | None
) -> None:
    """Write maps (x, y, z, coil), wave (kx, y, z) and kspace (kx, ky, kz, coil), piece by piece.

    The coils are the virtual ones. `trajectory` is as `recon.operator.wave_operator` takes it.
    """
    from recon.operator import kx_index, point_spread, sample_scale  # SigPy takes seconds

    grid, readout = kspace.grid, kspace.readout
    (_, ny, nz), length = grid.shape, readout.length
    padded = np.arange(grid.shape[0]) + length // 2 - grid.shape[0] // 2
    along_x = _modulation(length)[padded] / _modulation(grid.shape[0])
    with _cfl(folder / "maps", (*grid.shape, coils.count)) as put:
        for z in range(nz):
            maps, _ = coils.rows(np.arange(ny), np.full(ny, z))
            for coil in range(coils.count):
                put((0, 0, z, coil), maps[:, coil] * along_x)

    wy, wz, c = np.zeros((3, readout.samples)) if trajectory is None else trajectory
    one_slice = replace(grid, shape=(*grid.shape[:2], 1))
    with _cfl(folder / "wave", (length, ny, nz)) as put:
        for z in range(nz):
            z_m = (z - nz // 2) * grid.voxel_size_mm[2] / 1000
            spread = point_spread(one_slice, readout, np.array([wy, wz, c + wz * z_m]))
            put((0, 0, z), spread[_reversed(np.arange(length), length), :, 0].T)

    kx, mixing = _reversed(kx_index(readout), length), coils.mixing / sample_scale(grid, readout)
    places = (np.array([ny, nz]) // 2 - kspace.lines) % (ny, nz)
    of_kx, of_ky, of_kz = (_modulation(size) ** -2 for size in (length, ny, nz))
    line = np.zeros((coils.count, length), np.complex64)
    with _cfl(folder / "kspace", (length, ny, nz, coils.count)) as put:
        for rows in np.array_split(np.arange(len(places)), 1 + len(places) // _LINES_AT_ONCE):
            for (ky, kz), samples in zip(places[rows], mixing @ kspace.read(rows), strict=True):
                line[:, kx] = samples * (of_kx[kx] * of_ky[ky] * of_kz[kz])
                for coil in range(coils.count):
                    put((0, ky, kz, coil), line[coil])


def read_cfl(stem: Path) -> Complex:
    """Return an array of BART's, without its trailing axes of length 1 beyond the third."""
    shape = [int(size) for size in Path(f"{stem}.hdr").read_text().splitlines()[1].split()]
    while len(shape) > 3 and shape[-1] == 1:
        shape.pop()
    return np.fromfile(f"{stem}.cfl", "<c8").reshape(shape, order="F")


def _modulation(size: int) -> Complex:
    """Return BART's fftmod: a centred FFT is this times the FFT of this times the signal."""
    centre = size // 2
    return np.exp(2j * np.pi * centre / size * (np.arange(size) - centre / 2)).astype(np.complex64)


def _reversed(index: Index, size: int) -> Index:
    """Return where -k lies on a centred axis."""
    return (2 * (size // 2) - index) % size


@contextmanager
def _cfl(
    stem: Path, shape: tuple[int, ...]
) -> Iterator[Callable[[tuple[int, ...], Complex], None]]:
    """Yield a function that writes values from an index on, first axis fastest. The rest is 0."""
    with replacing(stem.with_suffix(".cfl")) as scratch, scratch.open("wb") as file:
        file.truncate(8 * int(np.prod(shape)))

        def put(start: tuple[int, ...], values: Complex) -> None:
            file.seek(8 * int(np.ravel_multi_index(start, shape, order="F")))
            file.write(np.ascontiguousarray(values, "<c8").data)

        yield put
    write_text(stem.with_suffix(".hdr"), f"# Dimensions\n{' '.join(map(str, shape))}\n")
