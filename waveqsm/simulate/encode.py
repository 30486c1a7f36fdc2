"""From spins to samples, with r measured from the centre of the slab:

    sample = sum_r coil(r) m(r) exp(+2 pi i (k.r + wy(t) y + wz(t) z + c(t))) dV

Each readout row is transformed along x and given its wave phase. Rows that alias onto each other
on the sampled lattice are then summed, so that the transforms along y and z are R times smaller.
An oversampled readout is taken as so many interleaved combs, which spares the zero padding.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numba
import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from waveqsm.simulate.geometry import Complex, Doubles, Floats, Index
from waveqsm.simulate.off_resonance import Gridding, displace_rows, gridding
from waveqsm.simulate.plan import ReadoutBlock
from waveqsm.simulate.threads import THREADS, in_threads

MEMORY_BYTES = 1.2e9  # for the folded k-space of one batch of coils
CACHE_BYTES = 5e5  # for the rows that are transformed at once


class CaipiPattern(NamedTuple):
    """The lines (ky, kz) = first + (ry a + shift b, rz b), for whole a and b."""

    ry: int
    rz: int
    shift: int


class Phases(NamedTuple):
    """The factors of the encoding that the transforms leave over. Samples run comb by comb."""

    along_x: Complex  # (combs, x)
    along_y: Complex  # (y, samples)
    along_z: Complex  # (z, samples), with the excitation profile
    order: Index  # where each of the block's samples is among them


class Component(NamedTuple):
    """One term of a factor on the spins that changes from line to line."""

    factor: Callable[[int], Complex]  # (z, x), in the plane with this y
    weights: Complex  # (lines,)


class Spins(NamedTuple):
    plane: Callable[[int], Complex]  # (z, x), at this y
    shape: tuple[int, ...]  # (y, z, x)
    off_resonance: tuple[Floats, Gridding] | None  # in Hz


def coarsest_lattice(lines: Index, ny: int, nz: int) -> CaipiPattern:
    """Return the sparsest lattice through the lines on which a grid's rows alias exactly."""
    ky, kz = (lines - lines[0]).T
    rz = int(np.gcd.reduce(kz, initial=nz))
    return next(
        CaipiPattern(ry, rz, shift)
        for ry in range(8, 0, -1)
        for shift in range(ry)
        if not (ny % ry or shift * (nz // rz) % ry or np.any((ky - shift * (kz // rz)) % ry))
    )


def encode(
    spins: Complex,
    coil_nodes: Complex,
    block: ReadoutBlock,
    components: Sequence[Component] = (),
    off_resonance_hz: Floats | None = None,
) -> Iterator[Complex]:
    """Yield the (lines, coils, samples) of (y, z, x) spins, a batch of coils at a time."""
    ny, nz, _ = spins.shape
    lattice, phases = coarsest_lattice(block.lines, ny, nz), encoding_phases(block)
    coil_bytes = 8 * block.samples * (ny // lattice.ry) * len(np.unique(block.lines[:, 1]))
    batches = min(len(coil_nodes), int(np.ceil(len(coil_nodes) * coil_bytes / MEMORY_BYTES)))
    displaced = None if off_resonance_hz is None else (off_resonance_hz, gridding(block))

    def samples(nodes: Complex, term: Component | None) -> Complex:
        def plane(y: int) -> Complex:
            return np.asarray(spins[y] * term.factor(y) if term else spins[y])

        source = Spins(plane, spins.shape, displaced)
        result = encode_batch(source, nodes, block.lines, lattice, phases)
        if term:
            result *= term.weights[:, None, None]
        return result

    for batch in np.array_split(coil_nodes, batches):
        nodes = np.ascontiguousarray(batch.transpose(2, 3, 0, 1))
        total = samples(nodes, components[0] if components else None)
        for term in components[1:]:
            total += samples(nodes, term)
        if displaced:
            voxel_mm3 = np.prod(block.grid.slab.size_mm / block.grid.shape)
            total *= (voxel_mm3 / displaced[1].apodisation).astype(np.float32)
        yield total


def encoding_phases(block: ReadoutBlock) -> Phases:
    """The first line and each comb's first sample enter here, so transforms start at bin 0."""
    (nx, ny, nz), combs = block.grid.shape, block.oversampling
    x, y, z = (np.arange(n) - n // 2 for n in block.grid.shape)
    dx, dy, dz = block.grid.slab.size_mm / block.grid.shape
    teeth = -(-block.samples // combs)
    comb, tooth = np.divmod(np.arange(combs * teeth), teeth)
    sample = np.minimum(tooth * combs + comb, block.samples - 1)
    wy = 1e-3 * dy * block.wave_per_m[0, sample] + block.lines[0, 0] / ny
    wz = 1e-3 * dz * block.wave_per_m[1, sample] + block.lines[0, 1] / nz
    kx = (block.first_kx + np.arange(combs)) / (combs * nx)
    return Phases(
        phasor(np.outer(kx, x)) * np.float32(dx * dy * dz),
        phasor(np.outer(y, wy) + block.off_centre_cycles[sample] + tooth * x[0] / nx),
        phasor(np.outer(z, wz)) * excitation(z * dz, dz, block.excited_mm)[:, None],
        np.argsort(tooth * combs + comb)[: block.samples],
    )


def encode_batch(
    spins: Spins, nodes: Complex, lines: Index, lattice: CaipiPattern, phases: Phases
) -> Complex:
    (ny, nz, nx), (ry, rz, shift), (along_x, along_y, along_z, order) = spins.shape, lattice, phases
    coils, combs, samples = nodes.shape[2], len(along_x), along_y.shape[1]
    my, mz = ny // ry, nz // rz
    y, z = np.arange(ny) - ny // 2, np.arange(nz) - nz // 2
    ky, kz = (lines - lines[0]).T
    partitions, partition_of_line = np.unique(kz // rz, return_inverse=True)
    folded = np.empty((my, len(partitions), coils, len(order)), np.complex64)
    step = max(1, int(CACHE_BYTES / (8 * coils * combs * nx)))

    def fold_plane(plane: int) -> None:
        cells = np.zeros((mz, coils, samples), np.complex64)
        rows = np.empty((step, coils, combs, nx), np.complex64)
        for j in np.flatnonzero(y % my == plane).tolist():
            cell = (z + shift * (y[j] // my) * mz // ry) % mz
            coil_plane, spin_plane = between_nodes(nodes, j / (ny - 1)), spins.plane(j)
            filled = np.flatnonzero(spin_plane.any(axis=1) & (along_z[:, 0] != 0))
            for start in range(0, len(filled), step):
                ks = filled[start : start + step]
                if spins.off_resonance:
                    hz, (voxels_per_hz, kernel, ramps, _) = spins.off_resonance
                    weigh_rows(spin_plane, ks, coil_plane, np.ones_like(along_x[:1]), rows)
                    displace_rows(hz[j, ks] * np.float32(voxels_per_hz), kernel, ramps, rows)
                else:
                    weigh_rows(spin_plane, ks, coil_plane, along_x, rows)
                spectra = fft.ifft(rows[: len(ks)], norm="forward", overwrite_x=True)
                add_rows(spectra, ks, along_y[j], along_z, cell, cells)
        cells = fft.ifft(cells, axis=0, norm="forward", overwrite_x=True)
        twiddle = phasor(shift * partitions * plane / ny)[:, None, None]
        np.multiply(cells[partitions % mz].take(order, axis=2), twiddle, out=folded[plane])

    in_threads(fold_plane, range(my))
    spectrum = fft.ifft(folded, axis=0, norm="forward", overwrite_x=True, workers=THREADS)
    return np.asarray(spectrum[(ky - shift * (kz // rz)) // ry % my, partition_of_line])


def phasor(cycles: ArrayLike) -> Complex:
    return np.asarray(np.exp(2j * np.pi * np.asarray(cycles)), np.complex64)


def excitation(z_mm: Doubles, step_mm: float, excited_mm: tuple[float, float]) -> Floats:
    """Return the fraction of each plane that lies in the excited range."""
    covered = np.clip(z_mm + step_mm / 2, *excited_mm) - np.clip(z_mm - step_mm / 2, *excited_mm)
    return np.asarray(covered / step_mm, np.float32)


def between_nodes(nodes: Complex, fraction: float) -> Complex:
    position = fraction * (len(nodes) - 1)
    below = min(int(position), len(nodes) - 2)
    return np.asarray(nodes[below] + (position - below) * (nodes[below + 1] - nodes[below]))


@numba.njit(cache=True, nogil=True, fastmath=True)
def weigh_rows(spins: Complex, ks: Index, nodes: Complex, along_x: Complex, rows: Complex) -> None:
    """Fill rows with spins (z, x) x coils x combs. The coils' nodes are (z, coil, x)."""
    (nz, nx), (z_nodes, coils, x_nodes) = spins.shape, nodes.shape
    line, seen = np.empty(x_nodes, np.complex64), np.empty(nx, np.complex64)
    below, beyond = np.empty(nx, np.uint32), np.empty(nx, np.float32)
    for i in range(nx):
        at = i * (x_nodes - 1) / (nx - 1)
        below[i] = min(int(at), x_nodes - 2)
        beyond[i] = at - below[i]
    for r in range(len(ks)):
        at = ks[r] * (z_nodes - 1) / (nz - 1)
        k = min(int(at), z_nodes - 2)
        fraction, row = np.float32(at - k), spins[ks[r]]
        for c in range(coils):
            for i in range(x_nodes):
                line[i] = nodes[k, c, i] + fraction * (nodes[k + 1, c, i] - nodes[k, c, i])
            for i in range(nx):
                left, right = line[below[i]], line[below[i] + np.uint32(1)]
                seen[i] = row[i] * (left + beyond[i] * (right - left))
            for comb in range(len(along_x)):
                out, ramp = rows[r, c, comb], along_x[comb]
                for i in range(nx):
                    out[i] = seen[i] * ramp[i]


@numba.njit(cache=True, nogil=True, fastmath=True)
def add_rows(
    spectra: Complex, ks: Index, along_y: Complex, along_z: Complex, cell: Index, cells: Complex
) -> None:
    """Add each row's spectrum, times its wave phase, to the cell that it aliases into."""
    _, coils, combs, _ = spectra.shape
    teeth = len(along_y) // combs
    phase = np.empty(teeth, np.complex64)
    for r in range(len(ks)):
        for comb in range(combs):
            first = comb * teeth
            of_y, of_z = along_y[first:], along_z[ks[r], first:]
            for j in range(teeth):
                phase[j] = of_y[j] * of_z[j]
            for c in range(coils):
                total, spectrum = cells[cell[ks[r]], c, first:], spectra[r, c, comb]
                for j in range(teeth):
                    total[j] += spectrum[j] * phase[j]
