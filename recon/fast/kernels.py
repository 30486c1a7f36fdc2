"""The wave model A of one group, its adjoint, and conjugate gradients on A^H A.

Images are (rows, x), complex. Maps are (rows, blocks, x) and data (blocks, samples), in lanes.
`work` is scratch space in lanes.
"""

import numpy as np

from recon.fast.coupling import mix_rows
from recon.fast.fft import FftPlan, to_image, to_k_space
from recon.fast.lanes import Place, conj, kernel, load, pick, spread, store, total
from recon.kspace import Complex, Float, Index

SKEW = 4  # spare values between the rows of `work`. An odd stride shares no cache sets


@kernel
def encode(
    image: Complex,
    maps: Float,
    psf: Complex,
    voxels: Index,
    samples: Index,
    plan: FftPlan,
    work: Float,
    data: Float,
) -> None:
    """data = sum over rows of psf F (maps image). `voxels` and `samples` place x and j in F."""
    rows, blocks, width = maps.shape[:3]
    data.fill(0)
    for block in range(blocks):
        for row in range(rows):
            _clear(work, np.intp(0), len(plan.places))
            for x in range(width):
                coils = load(maps, (row * blocks + block) * width + x)
                store(work, voxels[x], coils * spread(image[row, x]))
            to_k_space(work, np.intp(0), plan)
            for j in range(len(samples)):
                i = block * len(samples) + j
                store(data, i, load(data, i) + load(work, samples[j]) * spread(psf[row, j]))


@kernel
def adjoint(
    data: Float,
    maps: Float,
    psf: Complex,
    voxels: Index,
    samples: Index,
    plan: FftPlan,
    work: Float,
    image: Complex,
) -> None:
    """image = sum over coils of conj(maps) F^H (conj(psf) data): the adjoint of `encode`."""
    rows, blocks, width = maps.shape[:3]
    image.fill(0)
    for block in range(blocks):
        for row in range(rows):
            if len(samples) < len(plan.places):
                _clear(work, np.intp(0), len(plan.places))
            for j in range(len(samples)):
                value = load(data, block * len(samples) + j)
                store(work, samples[j], value * conj(pick(psf, row * len(samples) + j)))
            to_image(work, np.intp(0), plan)
            for x in range(width):
                coils = load(maps, (row * blocks + block) * width + x)
                image[row, x] += total(conj(coils) * load(work, voxels[x]))


@kernel
def add_normal(
    image: Complex,
    maps: Float,
    mix: Complex,
    pairs: Index,
    shifts: Complex,
    plan: FftPlan,
    work: Float,
    out: Complex,
) -> None:
    """out += A^H A image, where mix[half, k, pairs[s, r]] carries row s into row r.

    A convolution of twice the plan's length goes in two halves, which skips its zero padding and
    fits the cache: the even frequencies, and the odd ones, to which `shifts[1]` moves the image.
    """
    rows, blocks, width = maps.shape[:3]
    length = len(plan.places)
    stride = (length + SKEW) | 1
    shifted, spread_back = np.empty_like(image), np.empty_like(image)
    for half in range(2):
        for row in range(rows):
            for x in range(width):
                shifted[row, x], spread_back[row, x] = image[row, x] * shifts[half, x], 0
        for block in range(blocks):
            for row in range(rows):
                coils, start = (row * blocks + block) * width, row * stride + 1
                for x in range(width):
                    store(work, start + x, load(maps, coils + x) * pick(shifted, row * width + x))
                _clear(work, start + width, start + length)
                to_k_space(work, start, plan)
            mix_rows(work, stride, mix[half], pairs)
            for row in range(rows):
                to_image(work, row * stride, plan)
                coils = (row * blocks + block) * width
                for x in range(width):
                    value = conj(load(maps, coils + x)) * load(work, row * stride + x)
                    spread_back[row, x] += total(value)
        for row in range(rows):
            for x in range(width):
                out[row, x] += spread_back[row, x] * np.conj(shifts[half, x])


@kernel
def conjugate_gradients(
    residual: Complex,
    maps: Float,
    mix: Complex,
    pairs: Index,
    shifts: Complex,
    plan: FftPlan,
    work: Float,
    damping: float,
    enough: float,
    limit: int,
    image: Complex,
) -> int:
    """Solve (A^H A + damping) image = residual, which is used up until its power is `enough`.

    Return the iterations taken.
    """
    direction, product = residual.copy(), residual.copy()
    image.fill(0)
    power = _inner(residual, residual)
    for iteration in range(limit):
        if power <= enough:
            return iteration
        _combine(product, 0.0, direction, damping)
        add_normal(direction, maps, mix, pairs, shifts, plan, work, product)
        step = power / _inner(direction, product)
        _combine(image, 1.0, direction, step)
        _combine(residual, 1.0, product, -step)
        previous, power = power, _inner(residual, residual)
        _combine(direction, power / previous, residual, 1.0)
    return limit


@kernel
def _clear(work: Float, start: Place, stop: int) -> None:
    for i in range(start, stop):
        store(work, i, spread(0))


@kernel
def _inner(a: Complex, b: Complex) -> float:
    """Re <a, b>. A sum for each x first lets the loop use vectors, in a fixed order."""
    first, second = a.view(np.float32), b.view(np.float32)
    sums = np.zeros(first.shape[1], dtype=np.float32)
    for row in range(len(first)):
        for i in range(len(sums)):
            sums[i] += first[row, i] * second[row, i]
    result = 0.0
    for one in sums:
        result += float(one)
    return result


@kernel
def _combine(a: Complex, p: float, b: Complex, q: float) -> None:
    """a = p a + q b."""
    first, second = a.ravel().view(np.float32), b.ravel().view(np.float32)
    for i in range(len(first)):
        first[i] = np.float32(p) * first[i] + np.float32(q) * second[i]
