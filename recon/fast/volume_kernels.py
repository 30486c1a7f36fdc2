"""The two halves of the wave model on a whole volume, for one coil.

They meet in hybrid space, (blocks of samples, rows), where the lanes run across samples. In images
and maps, (blocks of rows, x), the lanes run across readout rows.
"""

from typing import NamedTuple

import numpy as np

from recon.fast.fft import FftPlan, to_image, to_k_space
from recon.fast.lanes import conj, kernel, load, spread, store
from recon.fast.transpose import transpose
from recon.fast.vectors import WIDTH
from recon.kspace import Complex, Float, Index

COLUMNS = 4  # of a plane that are gathered together: they share what the processor prefetches


class Readouts(NamedTuple):
    """The FFT along the readout."""

    plan: FftPlan
    voxels: Index  # where each x lies in it. They wrap round if it is too short
    samples: Index  # and each sample. Those that fill up the last block lie just beyond it
    knot_step: int  # the first x is on a knot


class Plane(NamedTuple):
    """The FFTs across the readout. Rows are sorted by y, and lines by column, that is by kz."""

    plan_y: FftPlan
    plan_z: FftPlan
    y: Index  # of each run of rows, from the centre
    row_starts: Index  # of the runs, and the end of the last
    z: Index  # of each row, from the centre
    weights: Float  # (columns, ky): what A^H A keeps
    line_starts: Index  # of the columns
    line_numbers: Index
    line_places: Index  # in their column


@kernel
def along_readout(
    hybrid: Float,
    readouts: Readouts,
    knots: Float,
    leaving: int,
    total: Float,
    entering: int,
    image: Float,
    blocks: tuple[int, int],
    work: Float,
) -> None:
    """For one coil, total += conj(map) F^H hybrid. Then, for another, hybrid = F (map image).

    A coil of -1 is none. `knots` is (coils, blocks of rows, knots). Doing both at once saves a pass
    through the memory.
    """
    plan, voxels, samples, step = readouts
    length, width, rows = len(plan.places), len(voxels), hybrid.shape[1]
    tile, maps = length + 1, length + 1 + WIDTH
    for block in range(*blocks):
        if leaving >= 0:
            if len(samples) < length or samples[-1] == length:
                for i in range(length):
                    store(work, i, spread(0))
            for j in range(len(hybrid)):
                transpose(hybrid, j * rows + block * WIDTH, work, tile)
                for i in range(WIDTH):
                    store(work, samples[j * WIDTH + i], load(work, tile + i))
            to_image(work, np.intp(0), plan)
            _interpolate(knots[leaving, block], step, work, maps)
            for x in range(width):
                value = conj(load(work, maps + x)) * load(work, voxels[x])
                store(total, block * width + x, load(total, block * width + x) + value)
        if entering >= 0:
            for i in range(length + 1):
                store(work, i, spread(0))
            _interpolate(knots[entering, block], step, work, maps)
            for x in range(width):
                value = load(work, maps + x) * load(image, block * width + x)
                store(work, voxels[x], load(work, voxels[x]) + value)
            to_k_space(work, np.intp(0), plan)
            for j in range(len(hybrid)):
                for i in range(WIDTH):
                    store(work, tile + i, load(work, samples[j * WIDTH + i]))
                transpose(work, tile, hybrid, j * rows + block * WIDTH)


@kernel
def _interpolate(knots: Float, step: int, work: Float, start: int) -> None:
    fraction = spread(np.float32(1 / step))
    for knot in range(len(knots) - 1):
        value = load(knots, knot)
        rise = (load(knots, knot + 1) - value) * fraction
        for x in range(step):
            store(work, start + knot * step + x, value)
            value = value + rise


@kernel
def across_readout(
    rows: Float,
    plane: Plane,
    psf_y: Float,
    psf_z: Float,
    samples: Complex,
    first: int,
    encode: bool,
    decode: bool,
    spectra: Float,
    work: Float,
) -> None:
    """Take one block of hybrid space to k-space if `encode`, and back in place if `decode`.

    With one of the two, k-space is `samples[:, first : first + WIDTH]`, (lines, samples). With both
    it is weighted instead. The PSF's factors are (runs) and (z from the least), in lanes.
    """
    ny, nz = len(plane.plan_y.places), len(plane.plan_z.places)
    stride, least = nz | 1, plane.z.min()
    if encode:
        for run in range(len(plane.y)):
            start, factor = run * stride, load(psf_y, run)
            for i in range(start, start + nz):
                store(spectra, i, spread(0))
            for row in range(plane.row_starts[run], plane.row_starts[run + 1]):
                z = plane.z[row]
                value = load(rows, row) * (factor * load(psf_z, z - least))
                store(spectra, start + _wrapped(z, nz), value)
            to_k_space(spectra, start, plane.plan_z)

    gap = ny | 1
    for column in range(0, nz, COLUMNS):
        count = min(COLUMNS, nz - column)
        for i in range(count * gap):
            store(work, i, spread(0))
        if encode:
            for run in range(len(plane.y)):
                y = _wrapped(plane.y[run], ny)
                for i in range(count):
                    store(work, i * gap + y, load(spectra, run * stride + column + i))
        for i in range(count):
            if encode:
                to_k_space(work, i * gap, plane.plan_y)
            if encode and decode:
                for k in range(ny):
                    weight = spread(plane.weights[column + i, k])
                    store(work, i * gap + k, load(work, i * gap + k) * weight)
            else:
                _exchange(work[i * gap :], plane, column + i, samples, first, encode)
            if decode:
                to_image(work, i * gap, plane.plan_y)
        if decode:
            for run in range(len(plane.y)):
                y = _wrapped(plane.y[run], ny)
                for i in range(count):
                    store(spectra, run * stride + column + i, load(work, i * gap + y))

    if decode:
        for run in range(len(plane.y)):
            start, factor = run * stride, load(psf_y, run)
            to_image(spectra, start, plane.plan_z)
            for row in range(plane.row_starts[run], plane.row_starts[run + 1]):
                z = plane.z[row]
                value = load(spectra, start + _wrapped(z, nz))
                store(rows, row, value * conj(factor * load(psf_z, z - least)))


@kernel
def _exchange(
    work: Float, plane: Plane, column: int, samples: Complex, first: int, encode: bool
) -> None:
    """Add one column's lines from `work` to `samples` if `encode`, and else the other way."""
    for i in range(plane.line_starts[column], plane.line_starts[column + 1]):
        line, k = plane.line_numbers[i], plane.line_places[i]
        for lane in range(min(WIDTH, samples.shape[1] - first)):
            if encode:
                samples[line, first + lane] += complex(work[k, 0, lane], work[k, 1, lane])
            else:
                work[k, 0, lane] += samples[line, first + lane].real
                work[k, 1, lane] += samples[line, first + lane].imag


@kernel
def _wrapped(position: int, size: int) -> int:
    return position + size if position < 0 else position
