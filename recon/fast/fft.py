"""An FFT of any length on a block of coils at once, in place.

`to_k_space` leaves the frequencies in digit-reversed order, and `to_image` takes them so: what
happens between the two is pointwise, so nothing needs sorting. Neither scales.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from recon.fast.butterflies import RADICES, adjoint_pass, forward_pass
from recon.fast.lanes import Place, kernel, load, pick, store
from recon.fast.vectors import WIDTH
from recon.kspace import Complex, Float, Index

MAX_RADIX = max(RADICES)
OTHER_PASSES = 4  # the work of a convolution besides its FFTs, in passes of both FFTs


class FftPlan(NamedTuple):
    radices: Index  # their product is the length
    roots: Complex  # (2, length): exp(+2 pi i j / length) and its conjugate
    places: Index  # where each frequency lies after `to_k_space`


Plan = FftPlan  # Numba unpickles an old release's cache, with this name, before it finds it stale


@cache
def plan(length: int) -> FftPlan:
    radices = _radices(length)
    roots = np.exp(np.outer([1, -1], 2j * np.pi * np.arange(length) / length))
    places = np.arange(length).reshape(radices).T.ravel()
    return FftPlan(np.array(radices, dtype=np.intp), roots.astype(np.complex64), places)


@cache
def fast_length(at_least: int) -> int:
    """Return the length, from this one up, at which a convolution costs least."""
    lengths = range(at_least, at_least + at_least // 3 + 2)
    return min(lengths, key=lambda length: length * (OTHER_PASSES + _cost(_radices(length))))


@cache
def _radices(length: int) -> tuple[int, ...]:
    """Return the cheapest factors. The largest comes last, where it needs no twiddles."""
    splits = [tuple(sorted((r, *_radices(length // r)))) for r in RADICES if length % r == 0]
    if splits or length == 1:
        return min(splits, key=_cost, default=())
    prime = next(factor for factor in range(MAX_RADIX, length + 1) if length % factor == 0)
    return (*_radices(length // prime), prime)


def _cost(radices: tuple[int, ...]) -> float:
    """A pass costs its loads and stores, and more where its values overflow the registers."""
    return sum(0.7 + (radix / 12) ** 2 if radix in RADICES else radix for radix in radices)


@kernel
def to_k_space(work: Float, start: Place, plan: FftPlan) -> None:
    """Replace v(x) = work[start + x] with sum_x v(x) exp(+2 pi i k x / length)."""
    span = len(plan.places)
    for radix in plan.radices:
        if radix <= MAX_RADIX:
            forward_pass(work, start, plan.roots[0], radix, span)
        else:
            _prime_pass(work, start, plan.roots[0], radix, span, np.bool_(False))
        span //= radix


@kernel
def to_image(work: Float, start: Place, plan: FftPlan) -> None:
    """The adjoint of `to_k_space`: the same passes, backwards."""
    span = 1
    for radix in plan.radices[::-1]:
        span *= radix
        if radix <= MAX_RADIX:
            adjoint_pass(work, start, plan.roots[1], radix, span)
        else:
            _prime_pass(work, start, plan.roots[1], radix, span, np.bool_(True))


@kernel
def _prime_pass(
    work: Float, start: Place, roots: Complex, radix: int, span: int, adjoint: np.bool_
) -> None:
    """A pass of any radix, by plain sums."""
    gap, step = span // radix, len(roots) // span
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
