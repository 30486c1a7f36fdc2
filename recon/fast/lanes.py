"""A Numba type for complex numbers in vector registers, one coil a lane.

It lets a kernel say `a * b + c` and get the processor's widest fused multiply-adds, which Numba's
own vectoriser does not find in an FFT. In memory a value is WIDTH real parts, then as many
imaginary parts. `load` and `store` count in such values. Nothing here checks bounds.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit, types
from numba.extending import models, overload, register_model

from recon.fast.vectors import FAST, PAIR, WIDTH, Memory, Vector, instruction
from recon.kspace import Complex, Float

Function = TypeVar("Function")
Place = int | np.intp  # kernels pass np.intp(0), or Numba would compile anew for the literal


def kernel(function: Function) -> Function:
    return cast(
        Function, njit(cache=True, nogil=True, fastmath=set(FAST), error_model="numpy")(function)
    )


def empty_lanes(*shape: int) -> Float:
    """Return an array of `shape` values, each on a cache line of its own."""
    return _aligned(math.prod(shape) * 2 * WIDTH).reshape(*shape, 2, WIDTH)


def to_lanes(array: Complex) -> Float:
    """Repack (..., coils, n) as (..., blocks of WIDTH coils, n), filling up with zeros."""
    *leading, coils, n = array.shape
    packed = empty_lanes(*leading, -(-coils // WIDTH), n)
    _pack(np.ascontiguousarray(array).reshape(-1, coils, n), packed.reshape(-1, *packed.shape[-4:]))
    return packed


@kernel
def _aligned(size: int) -> Float:
    memory = np.empty(size + 16, dtype=np.float32)
    start = 16 - np.intp(memory.ctypes.data) % 64 // 4
    return memory[start : start + size]


@kernel
def _pack(array: Complex, packed: Float) -> None:
    for row in range(len(array)):
        for block in range(packed.shape[1]):
            coils, out = array[row, block * WIDTH : (block + 1) * WIDTH], packed[row, block]
            for i in range(array.shape[2]):
                store(out, i, spread(0))
                for lane in range(len(coils)):
                    out[i, 0, lane], out[i, 1, lane] = coils[lane, i].real, coils[lane, i].imag


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(LanesType)
class LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, PAIR)  # type: ignore[no-untyped-call]


LANES = LanesType()


@instruction
def load(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return Memory.of(context, builder, array, arguments[0]).at(arguments[1]).load().pair

    return LANES(array, types.intp), emit


@instruction
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = Memory.of(context, builder, array, arguments[0]).at(arguments[1])
        place.store(Vector.of(builder, arguments[2]))

    return types.void(array, types.intp, value), emit


@instruction
def spread(typing: Any, number: Any) -> Any:
    """Put one number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        single = context.cast(builder, arguments[0], number, types.complex64)
        return Vector.spread(builder, single).pair

    return LANES(number), emit


@instruction
def pick(typing: Any, numbers: Any, index: Any) -> Any:
    """Put `numbers.flat[index]`, of a contiguous complex64 array, in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return Memory.of(context, builder, numbers, arguments[0]).at(arguments[1]).pick().pair

    return LANES(numbers, types.intp), emit


@instruction
def total(typing: Any, value: Any) -> Any:
    """Sum over the lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return Vector.of(builder, arguments[0]).total()

    return types.complex64(value), emit


@instruction
def conj(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return Vector.of(builder, arguments[0]).conj().pair

    return LANES(value), emit


def _define(operation: Callable[[Any, Any], Any]) -> None:
    """Give the type one of `Vector`'s operators."""

    @instruction
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return operation(*(Vector.of(builder, value) for value in arguments)).pair

        return LANES(left, right), emit

    @overload(operation)
    def choose(left, right):  # type: ignore[no-untyped-def]  # must match the lambda's signature
        return (lambda left, right: apply(left, right)) if left == right == LANES else None


for _operation in (operator.add, operator.sub, operator.mul):
    _define(_operation)
