"""A Numba type for eight complex numbers in vector registers, one coil a lane.

It lets a kernel say `a * b + c` and get the processor's widest fused multiply-adds, which Numba's
own vectoriser does not find in an FFT. In memory a value is 16 floats: eight real parts, then
eight imaginary parts. `load` and `store` count in such values. Nothing here checks bounds.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from recon.kspace import Complex, Float

Function = TypeVar("Function")
Place = int | np.intp  # kernels pass np.intp(0), or Numba would compile anew for the literal

WIDTH = 8
# Sums keep their order. If free to change it, fresh and cached code round differently.
FAST = ("contract",)
VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
PAIR = ir.LiteralStructType([VECTOR, VECTOR])


def kernel(function: Function) -> Function:
    return cast(
        Function, njit(cache=True, nogil=True, fastmath=set(FAST), error_model="numpy")(function)
    )


def empty_lanes(*shape: int) -> Float:
    """Return an array of `shape` values, each on a cache line of its own."""
    return _aligned(math.prod(shape) * 2 * WIDTH).reshape(*shape, 2, WIDTH)


def to_lanes(array: Complex) -> Float:
    """Repack (..., coils, n) as (..., blocks of eight coils, n), filling up with zeros."""
    *leading, coils, n = array.shape
    packed = empty_lanes(*leading, -(-coils // WIDTH), n)
    _pack(np.ascontiguousarray(array).reshape(-1, coils, n), packed.reshape(-1, *packed.shape[-4:]))
    return packed


@kernel
def _aligned(size: int) -> Float:
    memory = np.empty(size + 2 * WIDTH, dtype=np.float32)
    start = 2 * WIDTH - np.intp(memory.ctypes.data) % 64 // 4
    return memory[start : start + size]


@kernel
def _pack(array: Complex, packed: Float) -> None:
    for row in range(len(array)):
        for block in range(packed.shape[1]):
            for i in range(array.shape[2]):
                for lane in range(WIDTH):
                    coil = block * WIDTH + lane
                    value = array[row, coil, i] if coil < array.shape[1] else np.complex64(0)
                    packed[row, block, i, 0, lane] = value.real
                    packed[row, block, i, 1, lane] = value.imag


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(LanesType)
class LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, PAIR)  # type: ignore[no-untyped-call]


LANES = LanesType()


def _instruction(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Callers see the definition's arguments after `typing`."""
    return cast(Callable[..., Any], intrinsic(definition))


def _parts(builder: Any, value: Any) -> Any:
    return builder.extract_value(value, 0), builder.extract_value(value, 1)


def _address(context: Any, builder: Any, signature: Any, arguments: Any, part: int) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    value = builder.gep(builder.bitcast(array.data, PAIR.as_pointer()), [index])
    return cgutils.gep_inbounds(builder, value, 0, part)


@_instruction
def load(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = (_address(context, builder, signature, arguments, part) for part in (0, 1))
        return cgutils.make_anonymous_struct(builder, [builder.load(a, align=4) for a in addresses])

    return LANES(array, index), emit


@_instruction
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for part, vector in enumerate(_parts(builder, arguments[2])):
            builder.store(vector, _address(context, builder, signature, arguments, part), align=4)

    return types.void(array, index, value), emit


def _spread(builder: Any, number: Any) -> Any:
    first = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None)
    parts = _parts(builder, number)
    vectors = (builder.insert_element(VECTOR(None), part, ir.IntType(32)(0)) for part in parts)
    return cgutils.make_anonymous_struct(
        builder, [builder.shuffle_vector(vector, vector, first) for vector in vectors]
    )


@_instruction
def spread(typing: Any, number: Any) -> Any:
    """Put one number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _spread(builder, context.cast(builder, arguments[0], number, types.complex64))

    return LANES(number), emit


@_instruction
def pick(typing: Any, numbers: Any, index: Any) -> Any:
    """Put `numbers.flat[index]`, of a contiguous complex64 array, in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(numbers)(context, builder, arguments[0]).data
        return _spread(builder, builder.load(builder.gep(data, [arguments[1]])))

    return LANES(numbers, types.intp), emit


@_instruction
def total(typing: Any, value: Any) -> Any:
    """Sum over the lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.FloatType(), [ir.FloatType(), VECTOR])
        name = f"llvm.vector.reduce.fadd.v{WIDTH}f32"
        add = cgutils.get_or_insert_function(builder.module, kind, name)
        parts = _parts(builder, arguments[0])
        zero = ir.FloatType()(-0.0)
        sums = [builder.call(add, [zero, part], fastmath=("reassoc",)) for part in parts]
        return cgutils.make_anonymous_struct(builder, sums)

    return types.complex64(value), emit


@_instruction
def add_product(typing: Any, start: Any, left: Any, right: Any) -> Any:
    """start + left right, in the order that makes it four fused multiply-adds."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (real, imaginary), (a, b), (c, d) = (_parts(builder, value) for value in arguments)
        ac, bd, ad, bc = (
            builder.fmul(*two, flags=FAST) for two in ((a, c), (b, d), (a, d), (b, c))
        )
        real = builder.fsub(builder.fadd(real, ac, flags=FAST), bd, flags=FAST)
        imaginary = builder.fadd(builder.fadd(imaginary, ad, flags=FAST), bc, flags=FAST)
        return cgutils.make_anonymous_struct(builder, [real, imaginary])

    return LANES(start, left, right), emit


@_instruction
def conj(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        real, imaginary = _parts(builder, arguments[0])
        return cgutils.make_anonymous_struct(builder, [real, builder.fneg(imaginary, flags=FAST)])

    return LANES(value), emit


def _define(operation: Any, formula: Callable[..., Any]) -> None:
    """Give the type an operator: formula(builder, a, b, c, d) is (a + ib) op (c + id)."""

    @_instruction
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            parts = (*_parts(builder, arguments[0]), *_parts(builder, arguments[1]))
            return cgutils.make_anonymous_struct(builder, formula(builder, *parts))

        return LANES(left, right), emit

    @overload(operation)
    def choose(left, right):  # type: ignore[no-untyped-def]  # must match the lambda's signature
        return (lambda left, right: apply(left, right)) if left == right == LANES else None


def _sum(builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    return builder.fadd(a, c, flags=FAST), builder.fadd(b, d, flags=FAST)


def _difference(builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    return builder.fsub(a, c, flags=FAST), builder.fsub(b, d, flags=FAST)


def _product(builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    ac, bd, ad, bc = (builder.fmul(*pair, flags=FAST) for pair in ((a, c), (b, d), (a, d), (b, c)))
    return builder.fsub(ac, bd, flags=FAST), builder.fadd(ad, bc, flags=FAST)


_define(operator.add, _sum)
_define(operator.sub, _difference)
_define(operator.mul, _product)
