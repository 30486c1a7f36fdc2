"""The wave model A of one group, its adjoint, and conjugate gradients on A^H A.

Images are (rows, x), complex. Maps are (rows, blocks, x) and data (blocks, samples), in lanes.
`work` is scratch space in lanes.
"""

import numpy as np

from recon.fast.fft import FftPlan, to_image, to_k_space
from recon.fast.lanes import Place, add_product, conj, kernel, load, pick, spread, store, total
from recon.kspace import Complex, Float, Index

SKEW = 5  # spare values between the rows of `work`, so that they share no cache set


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
                store(work, samples[j], value * conj(spread(psf[row, j])))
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
    plan: FftPlan,
    work: Float,
    out: Complex,
) -> None:
    """out += A^H A image, where mix[k, pairs[r, s]] carries row s into row r at frequency k."""
    rows, blocks, width = maps.shape[:3]
    length = len(plan.places)
    stride = length + SKEW
    for block in range(blocks):
        for row in range(rows):
            for x in range(width):
                coils = load(maps, (row * blocks + block) * width + x)
                store(work, row * stride + x, coils * spread(image[row, x]))
            _clear(work, row * stride + width, row * stride + length)
            to_k_space(work, row * stride, plan)
        _mix_rows(work, stride, mix, pairs)
        for row in range(rows):
            to_image(work, row * stride, plan)
            for x in range(width):
                coils = load(maps, (row * blocks + block) * width + x)
                out[row, x] += total(conj(coils) * load(work, row * stride + x))


@kernel
def conjugate_gradients(
    residual: Complex,
    maps: Float,
    mix: Complex,
    pairs: Index,
    plan: FftPlan,
    work: Float,
    damping: float,
    tolerance: float,
    limit: int,
    image: Complex,
) -> int:
    """Solve (A^H A + damping) image = residual, which is used up. Return the iterations taken."""
    direction, product = residual.copy(), residual.copy()
    image.fill(0)
    power = _inner(residual, residual)
    enough = power * tolerance**2
    for iteration in range(limit):
        if power <= enough:
            return iteration
        _combine(product, 0.0, direction, damping)
        add_normal(direction, maps, mix, pairs, plan, work, product)
        step = power / _inner(direction, product)
        _combine(image, 1.0, direction, step)
        _combine(residual, 1.0, product, -step)
        previous, power = power, _inner(residual, residual)
        _combine(direction, power / previous, residual, 1.0)
    return limit


@kernel
def _mix_rows(work: Float, stride: int, mix: Complex, pairs: Index) -> None:
    rows, offsets = len(pairs), mix.shape[1]
    sources = rows * stride
    for k in range(len(mix)):
        for row in range(rows):
            store(work, sources + row, load(work, row * stride + k))
        for first in range(0, rows, 3):  # three at a time keep the multipliers busy
            second, third = min(first + 1, rows - 1), min(first + 2, rows - 1)
            a = b = c = spread(0)
            for source in range(rows):
                value = load(work, sources + source)
                a = add_product(a, value, pick(mix, k * offsets + pairs[first, source]))
                b = add_product(b, value, pick(mix, k * offsets + pairs[second, source]))
                c = add_product(c, value, pick(mix, k * offsets + pairs[third, source]))
            store(work, first * stride + k, a)
            store(work, second * stride + k, b)
            store(work, third * stride + k, c)


@kernel
def _clear(work: Float, start: Place, stop: int) -> None:
    for i in range(start, stop):
        store(work, i, spread(0))


@kernel
def _inner(a: Complex, b: Complex) -> float:
    """Re <a, b>."""
    result = 0.0
    for row in range(a.shape[0]):
        for x in range(a.shape[1]):
            result += a[row, x].real * b[row, x].real + a[row, x].imag * b[row, x].imag
    return result


@kernel
def _combine(a: Complex, p: float, b: Complex, q: float) -> None:
    """a = p a + q b."""
    for row in range(a.shape[0]):
        for x in range(a.shape[1]):
            a[row, x] = np.float32(p) * a[row, x] + np.float32(q) * b[row, x]
