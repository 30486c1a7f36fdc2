"""From spins to samples, with r measured from the centre of the slab:

    sample = sum_r coil(r) m(r) exp(+2 pi i (k.r + wy(t) y + wz(t) z + c(t))) dV

Each readout row is transformed along x and given its wave phase. Rows that alias onto each other
on the sampled lattice are then summed, so that the transforms along y and z are R times smaller.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numba
import numpy as np
from scipy import fft

from waveqsm.simulate.geometry import Complex, Doubles, Floats, Index
from waveqsm.simulate.plan import Block
from waveqsm.simulate.threads import THREADS, in_threads

MEMORY_BYTES = 1.5e9  # for the folded k-space of one batch of coils
CACHE_BYTES = 1e6  # for the rows that are transformed at once


class Lattice(NamedTuple):
    """The lines (ky, kz) = first + (ry a + shift b, rz b), for whole a and b."""

    ry: int
    rz: int
    shift: int


def coarsest_lattice(lines: Index, ny: int, nz: int) -> Lattice:
    """Return the sparsest lattice through the lines on which a grid's rows alias exactly."""
    ky, kz = (lines - lines[0]).T
    rz = int(np.gcd.reduce(kz, initial=nz))
    return next(
        Lattice(ry, rz, shift)
        for ry in range(8, 0, -1)
        for shift in range(ry)
        if not (ny % ry or shift * (nz // rz) % ry or np.any((ky - shift * (kz // rz)) % ry))
    )


def encode(spins: Complex, coil_nodes: Complex, block: Block) -> Iterator[Complex]:
    """Yield the (lines, coils, samples) of (y, z, x) spins, a batch of coils at a time."""
    ny, nz, _ = spins.shape
    lattice = coarsest_lattice(block.lines, ny, nz)
    coil_bytes = 8 * block.samples * (ny // lattice.ry) * len(np.unique(block.lines[:, 1]))
    batches = min(len(coil_nodes), int(np.ceil(len(coil_nodes) * coil_bytes / MEMORY_BYTES)))
    for batch in np.array_split(coil_nodes, batches):
        yield encode_batch(spins, np.ascontiguousarray(batch.transpose(2, 3, 0, 1)), block, lattice)


def encode_batch(spins: Complex, nodes: Complex, block: Block, lattice: Lattice) -> Complex:
    (ny, nz, nx), coils, samples = spins.shape, nodes.shape[2], block.samples
    (ry, rz, shift), length = lattice, block.oversampling * nx
    my, mz = ny // ry, nz // rz
    x, y, z = (np.arange(n) - n // 2 for n in (nx, ny, nz))
    ky, kz = (block.lines - block.lines[0]).T
    partitions, partition_of_line = np.unique(kz // rz, return_inverse=True)

    # The first line and first sample enter as phases, so that every transform starts at bin 0.
    dx, dy, dz = block.grid.slab.size_mm / (nx, ny, nz)
    wy, wz = 1e-3 * block.wave_per_m * [[dy], [dz]] + (block.lines[0] / (ny, nz))[:, None]
    along_x = turns(block.first_kx * x / length) * np.float32(dx * dy * dz)
    along_y = turns(np.outer(y, wy) + block.off_centre_cycles + np.arange(samples) * x[0] / length)
    profile = excitation(z * dz, dz, block.excited_mm)
    along_z = turns(np.outer(z, wz)) * profile[:, None]

    folded = np.empty((my, len(partitions), coils, samples), np.complex64)
    step = max(1, int(CACHE_BYTES / (8 * coils * length)))

    def fold_plane(plane: int) -> None:
        cells = np.zeros((mz, coils, samples), np.complex64)
        rows = np.empty((step, coils, length), np.complex64)
        for j in np.flatnonzero(y % my == plane).tolist():
            cell = (z + shift * (y[j] // my) * mz // ry) % mz
            coil_plane = between_nodes(nodes, j / (ny - 1))
            filled = np.flatnonzero(spins[j].any(axis=1) & (profile > 0))
            for start in range(0, len(filled), step):
                ks = filled[start : start + step]
                weigh_rows(spins[j], ks, coil_plane, along_x, rows)
                spectra = fft.ifft(rows[: len(ks)], norm="forward", overwrite_x=True)
                add_rows(spectra, ks, along_y[j], along_z, cell, cells)
        cells = fft.ifft(cells, axis=0, norm="forward", overwrite_x=True)
        twiddle = turns(shift * partitions * plane / ny)
        np.multiply(cells[partitions % mz], twiddle[:, None, None], out=folded[plane])

    in_threads(fold_plane, range(my))
    spectrum = fft.ifft(folded, axis=0, norm="forward", overwrite_x=True, workers=THREADS)
    return np.asarray(spectrum[(ky - shift * (kz // rz)) // ry % my, partition_of_line])


def turns(cycles: Doubles) -> Complex:
    return np.exp(2j * np.pi * cycles).astype(np.complex64)


def excitation(z_mm: Doubles, step_mm: float, excited_mm: tuple[float, float]) -> Floats:
    """Return the share of each plane that lies in the excited range."""
    covered = np.clip(z_mm + step_mm / 2, *excited_mm) - np.clip(z_mm - step_mm / 2, *excited_mm)
    return np.asarray(covered / step_mm, np.float32)


def between_nodes(nodes: Complex, share: float) -> Complex:
    position = share * (len(nodes) - 1)
    below = min(int(position), len(nodes) - 2)
    return np.asarray(nodes[below] + (position - below) * (nodes[below + 1] - nodes[below]))


@numba.njit(cache=True, nogil=True, fastmath=True)
def weigh_rows(spins: Complex, ks: Index, nodes: Complex, along_x: Complex, rows: Complex) -> None:
    """Fill rows with spins (z, x) times the coils, from their nodes (z, coil, x), and pad them."""
    (nz, nx), (z_nodes, coils, x_nodes) = spins.shape, nodes.shape
    line = np.empty(x_nodes, np.complex64)
    below = np.empty(nx, np.uint32)
    lower, upper = np.empty(nx, np.complex64), np.empty(nx, np.complex64)
    for r in range(len(ks)):
        for i in range(nx):
            at = i * (x_nodes - 1) / (nx - 1)
            below[i] = min(int(at), x_nodes - 2)
            value = spins[ks[r], i] * along_x[i]
            upper[i] = value * np.float32(at - below[i])
            lower[i] = value - upper[i]
        at = ks[r] * (z_nodes - 1) / (nz - 1)
        k = min(int(at), z_nodes - 2)
        share = np.float32(at - k)
        for c in range(coils):
            row = rows[r, c]
            for i in range(x_nodes):
                line[i] = nodes[k, c, i] + share * (nodes[k + 1, c, i] - nodes[k, c, i])
            for i in range(nx):
                row[i] = lower[i] * line[below[i]] + upper[i] * line[below[i] + np.uint32(1)]
            padding = row[nx:]
            for i in range(len(padding)):
                padding[i] = 0


@numba.njit(cache=True, nogil=True, fastmath=True)
def add_rows(
    spectra: Complex, ks: Index, along_y: Complex, along_z: Complex, cell: Index, cells: Complex
) -> None:
    """Add each row's spectrum, times its wave phase, to the cell that it aliases into."""
    samples = len(along_y)
    phase = np.empty(samples, np.complex64)
    for r in range(len(ks)):
        for j in range(samples):
            phase[j] = along_y[j] * along_z[ks[r], j]
        for c in range(spectra.shape[1]):
            total, spectrum = cells[cell[ks[r]], c], spectra[r, c]
            for j in range(samples):
                total[j] += spectrum[j] * phase[j]
