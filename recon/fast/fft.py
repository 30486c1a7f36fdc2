"""An FFT of any length on eight coils at once, in place.

`to_k_space` leaves the frequencies in digit-reversed order, and `to_image` takes them so: what
happens between the two is pointwise, so nothing needs sorting. Neither scales.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from recon.fast.lanes import WIDTH, Place, kernel, load, pick, spread, store
from recon.kspace import Complex, Float, Index

SIN_60 = np.sqrt(3) / 2


class FftPlan(NamedTuple):
    radices: Index  # their product is the length
    roots: Complex  # (2, length): exp(+2 pi i j / length) and its conjugate
    places: Index  # where each frequency lies after `to_k_space`


# Numba's cache outlives an upgrade, and is unpickled before its age is checked. Those of earlier
# releases know the class by this name, and would fail to load without it.
Plan = FftPlan


@cache
def plan(length: int) -> FftPlan:
    radices, rest = [], length
    for radix in (4, *range(2, length + 1)):
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    roots = np.exp(np.outer([1, -1], 2j * np.pi * np.arange(length) / length))
    places = np.arange(length).reshape(radices).T.ravel()
    return FftPlan(np.array(radices, dtype=np.intp), roots.astype(np.complex64), places)


def fast_length(at_least: int) -> int:
    """Return the next length that takes few passes."""
    return min(odd << (-(-at_least // odd) - 1).bit_length() for odd in (1, 3, 9))


@kernel
def to_k_space(work: Float, start: Place, plan: FftPlan) -> None:
    """Replace v(x) = work[start + x] with sum_x v(x) exp(+2 pi i k x / length)."""
    span = len(plan.places)
    for radix in plan.radices:
        _butterflies(work, start, plan.roots[0], radix, span, np.bool_(False))
        span //= radix


@kernel
def to_image(work: Float, start: Place, plan: FftPlan) -> None:
    """The adjoint of `to_k_space`: the same passes, backwards."""
    span = 1
    for radix in plan.radices[::-1]:
        span *= radix
        _butterflies(work, start, plan.roots[1], radix, span, np.bool_(True))


@kernel
def _butterflies(
    work: Float, start: Place, roots: Complex, radix: int, span: int, adjoint: np.bool_
) -> None:
    """One pass: small DFTs across each span, twiddled afterwards or, in the adjoint, before."""
    gap, step = span // radix, len(roots) // span
    rotation_90 = spread(complex(0, -1 if adjoint else 1))
    if radix == 4:
        for first in range(start, start + len(roots), span):
            for j in range(gap):
                i = first + j
                a, b = load(work, i), load(work, i + gap)
                c, d = load(work, i + 2 * gap), load(work, i + 3 * gap)
                if j and adjoint:
                    b, c = b * pick(roots, j * step), c * pick(roots, 2 * j * step)
                    d = d * pick(roots, 3 * j * step)
                even, odd = a - c, (b - d) * rotation_90
                a, b, c, d = (a + c) + (b + d), even + odd, (a + c) - (b + d), even - odd
                if j and not adjoint:
                    b, c = b * pick(roots, j * step), c * pick(roots, 2 * j * step)
                    d = d * pick(roots, 3 * j * step)
                store(work, i, a)
                store(work, i + gap, b)
                store(work, i + 2 * gap, c)
                store(work, i + 3 * gap, d)
    elif radix == 3:
        for first in range(start, start + len(roots), span):
            for j in range(gap):
                i = first + j
                a, b, c = load(work, i), load(work, i + gap), load(work, i + 2 * gap)
                if j and adjoint:
                    b, c = b * pick(roots, j * step), c * pick(roots, 2 * j * step)
                even, odd = a - (b + c) * spread(0.5), (b - c) * rotation_90 * spread(SIN_60)
                a, b, c = a + b + c, even + odd, even - odd
                if j and not adjoint:
                    b, c = b * pick(roots, j * step), c * pick(roots, 2 * j * step)
                store(work, i, a)
                store(work, i + gap, b)
                store(work, i + 2 * gap, c)
    elif radix == 2:
        for first in range(start, start + len(roots), span):
            for j in range(gap):
                i = first + j
                a, b = load(work, i), load(work, i + gap)
                if j and adjoint:
                    b = b * pick(roots, j * step)
                a, b = a + b, a - b
                if j and not adjoint:
                    b = b * pick(roots, j * step)
                store(work, i, a)
                store(work, i + gap, b)
    else:
        inputs = np.empty((radix, 2, WIDTH), dtype=np.float32)
        for first in range(start, start + len(roots), span):
            for j in range(gap):
                for p in range(radix):
                    a = load(work, first + j + p * gap)
                    store(inputs, p, a * pick(roots, p * j * step) if adjoint else a)
                for q in range(radix):
                    a, power = load(inputs, 0), 0
                    for p in range(1, radix):
                        power += q if power + q < radix else q - radix
                        a = a + load(inputs, p) * pick(roots, power * gap * step)
                    a = a if adjoint else a * pick(roots, q * j * step)
                    store(work, first + j + q * gap, a)
