"""One pass of the FFT, with the small DFTs spelt out so that they stay in the registers."""

from cmath import exp, pi
from functools import reduce
from itertools import product
from operator import add
from typing import Any

from numba import types
from numba.core import cgutils

from recon.fast.vectors import INDEX, Memory, Vector, instruction

RADICES = (2, 3, 4, 5, 6, 7, 8, 9, 10)


def dft(values: list[Vector], sign: int) -> list[Vector]:
    """Return sum_p values[p] exp(sign 2 pi i p q / n) for each q, by Cooley and Tukey's split."""
    n = len(values)
    root = exp(sign * 2j * pi / n)
    factor = next(factor for factor in range(2, n + 1) if n % factor == 0)
    if n == 2:
        return [values[0] + values[1], values[0] - values[1]]
    if factor == n:
        return _odd_dft(values, root)
    rest = n // factor
    parts = [dft(values[p::factor], sign) for p in range(factor)]
    columns = [
        dft([part[q].times(root ** (p * q)) for p, part in enumerate(parts)], sign)
        for q in range(rest)
    ]
    return [columns[q % rest][q // rest] for q in range(n)]


def _odd_dft(values: list[Vector], root: complex) -> list[Vector]:
    """Terms p and -p share their cosine, and frequencies q and -q all their products."""
    halves = range(1, (len(values) + 1) // 2)
    sums = {p: values[p] + values[-p] for p in halves}
    differences = {p: values[p] - values[-p] for p in halves}
    out = [reduce(add, sums.values(), values[0])] * len(values)
    for q in halves:
        even = reduce(add, (sums[p].times((root ** (p * q)).real) for p in halves), values[0])
        odd = reduce(add, (differences[p].times((root ** (p * q)).imag) for p in halves))
        out[q], out[-q] = even + odd.times_i(), even - odd.times_i()
    return out


def _pass(adjoint: bool) -> Any:
    """Return an instruction: small DFTs across each span, twiddled after or, if adjoint, before."""

    @instruction
    def butterflies(typing: Any, work: Any, start: Any, roots: Any, radix: Any, span: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            values = Memory.of(context, builder, work, arguments[0]).at(arguments[1])
            twiddles = Memory.of(context, builder, roots, arguments[2])
            length = context.make_array(roots)(context, builder, arguments[2]).nitems
            given, span = arguments[3:]
            gap, step = builder.udiv(span, given), builder.udiv(length, span)
            for size, twiddled in product(RADICES, (False, True)):
                is_case = builder.and_(
                    builder.icmp_signed("==", given, INDEX(size)),
                    builder.icmp_signed(">" if twiddled else "==", gap, INDEX(1)),
                )
                with builder.if_then(is_case), cgutils.for_range(builder, step) as spans:
                    first = values.at(builder.mul(spans.index, span))
                    if not twiddled:
                        _butterfly([first.at(INDEX(p)) for p in range(size)], [], adjoint)
                        continue
                    with cgutils.for_range(builder, gap) as j:
                        places = [first.at(j.index).at(gap, p) for p in range(size)]
                        turn = builder.mul(j.index, step)
                        _butterfly(places, [twiddles.at(turn, p) for p in range(1, size)], adjoint)

        return types.void(work, types.intp, roots, types.intp, types.intp), emit

    return butterflies


def _butterfly(places: list[Memory], twiddles: list[Memory], adjoint: bool) -> None:
    values = [place.load() for place in places]
    if not adjoint:
        values = dft(values, +1)
    for p, twiddle in enumerate(twiddles, 1):
        values[p] *= twiddle.pick()
    if adjoint:
        values = dft(values, -1)
    for place, value in zip(places, values, strict=True):
        place.store(value)


forward_pass, adjoint_pass = _pass(adjoint=False), _pass(adjoint=True)
