"""How the rows of a group leak into each other at one frequency: a small matrix times lanes."""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils

from recon.fast.lanes import kernel
from recon.fast.vectors import FLOATS, INDEX, PAIR, Memory, Vector, instruction
from recon.kspace import Complex, Float, Index

MAX_AT_ONCE = 6  # rows, whose sums then fill the registers


@kernel
def mix_rows(work: Float, stride: int, mix: Complex, pairs: Index) -> None:
    """Set work[r stride + k] to sum_s mix[k, pairs[s, r]] work[s stride + k + 1].

    Each result takes the place of the frequency before it, so nothing needs copying.
    """
    rows = len(pairs)
    count = -(-rows // -(-rows // MAX_AT_ONCE))
    for k in range(len(mix)):
        for first in range(0, rows, count):
            row = min(first, rows - count)
            places = np.intp(k + 1), row * stride + k, stride, np.intp(k * mix.shape[1]), row
            _sum_rows(work, mix, pairs, rows, count, places)


@instruction
def _sum_rows(
    typing: Any, work: Any, mix: Any, pairs: Any, rows: Any, count: Any, places: Any
) -> Any:
    """Write `count` rows at once: independent sums keep the multipliers busy."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        values, factors, columns = (
            Memory.of(context, builder, kind, array)
            for kind, array in zip((work, mix, pairs), arguments, strict=False)
        )
        rows, count = arguments[3:5]
        sources, target, stride, frequency, first = cgutils.unpack_tuple(builder, arguments[5])
        for size in range(1, MAX_AT_ONCE + 1):
            with builder.if_then(builder.icmp_signed("==", count, INDEX(size))):
                sums = [Memory(builder, cgutils.alloca_once(builder, PAIR)) for _ in range(size)]
                for one in sums:
                    one.store(Vector(builder, FLOATS(None), FLOATS(None)))
                with cgutils.for_range(builder, rows) as source:
                    value = values.at(sources).at(builder.mul(source.index, stride)).load()
                    own = columns.at(builder.mul(source.index, rows)).at(first)
                    for row, one in enumerate(sums):
                        column = builder.load(own.at(INDEX(row)).pointer)
                        factor = factors.at(frequency).at(column).pick()
                        one.store(one.load().plus_product(value, factor))
                for row, one in enumerate(sums):
                    values.at(target).at(stride, row).store(one.load())

    return types.void(work, mix, pairs, types.intp, types.intp, places), emit
