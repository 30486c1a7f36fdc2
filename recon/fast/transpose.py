"""Turn a square of lanes about its diagonal, so that the lanes run along another axis."""

from typing import Any

from llvmlite import ir
from numba import types

from recon.fast.vectors import INDEX, WIDTH, Memory, Vector, instruction


@instruction
def transpose(typing: Any, source: Any, start: Any, target: Any, place: Any) -> Any:
    """Set lane j of target[place + i] to lane i of source[start + j], for all i and j."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        given = Memory.of(context, builder, source, arguments[0]).at(arguments[1])
        wanted = Memory.of(context, builder, target, arguments[2]).at(arguments[3])
        values = [given.at(INDEX(i)).load() for i in range(WIDTH)]
        real = _turned(builder, [value.real for value in values])
        imag = _turned(builder, [value.imag for value in values])
        for i, parts in enumerate(zip(real, imag, strict=True)):
            wanted.at(INDEX(i)).store(Vector(builder, *parts))

    return types.void(source, types.intp, target, types.intp), emit


def _turned(builder: Any, rows: list[Any]) -> list[Any]:
    """Exchange each bit of the row's number with that bit of the lane's."""
    lanes = ir.VectorType(ir.IntType(32), WIDTH)
    for bit in (1 << n for n in range(WIDTH.bit_length() - 1)):
        low = lanes([WIDTH + lane - bit if lane & bit else lane for lane in range(WIDTH)])
        high = lanes([WIDTH + lane if lane & bit else lane + bit for lane in range(WIDTH)])
        rows = [
            builder.shuffle_vector(rows[i & ~bit], rows[i | bit], high if i & bit else low)
            for i in range(WIDTH)
        ]
    return rows
