"""Complex arithmetic on vector registers, as Python objects that write LLVM instructions.

`a * b + c` on two `Vector`s computes nothing: it appends the instructions that will. So ordinary
Python, with its loops and recursion, can spell out a whole small DFT when a kernel is compiled.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

from llvmlite import binding, ir
from numba import config
from numba.core import cgutils
from numba.extending import intrinsic


def _lane_count() -> int:
    """Return 16 where Numba compiles for AVX-512. LLVM splits 8 up for narrower processors."""
    features = config.CPU_FEATURES  # type: ignore[attr-defined]
    if features is None:
        features = binding.get_host_cpu_features().flatten()
    return 16 if "+avx512f" in features.split(",") else 8


WIDTH = _lane_count()
# Sums keep their order. If free to change it, fresh and cached code round differently.
FAST = ("contract",)
FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
PAIR = ir.LiteralStructType([FLOATS, FLOATS])
INDEX = ir.IntType(64)


def instruction(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Make a function that kernels can call. They see its arguments after `typing`."""
    return cast(Callable[..., Any], intrinsic(definition))


@dataclass(frozen=True)
class Vector:
    """WIDTH complex numbers, in two registers."""

    builder: Any
    real: Any
    imag: Any

    @classmethod
    def of(cls, builder: Any, pair: Any) -> "Vector":
        return cls(builder, builder.extract_value(pair, 0), builder.extract_value(pair, 1))

    @classmethod
    def spread(cls, builder: Any, number: Any) -> "Vector":
        """Put one complex64 in every lane."""
        parts = (builder.extract_value(number, part) for part in (0, 1))
        vectors = (builder.insert_element(FLOATS(None), part, INDEX(0)) for part in parts)
        return cls(builder, *(_shuffle(builder, one, one, [0] * WIDTH) for one in vectors))

    @property
    def pair(self) -> Any:
        return cgutils.make_anonymous_struct(self.builder, [self.real, self.imag])

    def __add__(self, other: "Vector") -> "Vector":
        return self._each(self.builder.fadd, other.real, other.imag)

    def __sub__(self, other: "Vector") -> "Vector":
        return self._each(self.builder.fsub, other.real, other.imag)

    def __mul__(self, other: "Vector") -> "Vector":
        by_real = self._each(self.builder.fmul, other.real, other.real)
        return by_real + self._each(self.builder.fmul, other.imag, other.imag).times_i()

    def plus_product(self, left: "Vector", right: "Vector") -> "Vector":
        """self + left right, in the order that makes it four fused multiply-adds."""
        by_real = left._each(self.builder.fmul, right.real, right.real)
        return self + by_real + left._each(self.builder.fmul, right.imag, right.imag).times_i()

    def times(self, constant: complex) -> "Vector":
        """Multiply by a number that is known now. Its zeros and ones cost nothing."""
        real, imag = (FLOATS([round(part, 12)] * WIDTH) for part in (constant.real, constant.imag))
        if abs(constant.imag) < 1e-12:
            return self._each(self.builder.fmul, real, real)
        if abs(constant.real) < 1e-12:
            return self._each(self.builder.fmul, imag, imag).times_i()
        return self * Vector(self.builder, real, imag)

    def times_i(self) -> "Vector":
        return Vector(self.builder, self.builder.fneg(self.imag, flags=FAST), self.real)

    def conj(self) -> "Vector":
        return Vector(self.builder, self.real, self.builder.fneg(self.imag, flags=FAST))

    def total(self) -> Any:
        """Return the sum over the lanes, as a complex64. Both parts are halved side by side."""
        builder, quads = self.builder, range(0, WIDTH, 4)
        low = [quad + lane for quad in quads for lane in (0, WIDTH, 1, WIDTH + 1)]
        halves = [_shuffle(builder, self.real, self.imag, [i + n for i in low]) for n in (0, 2)]
        sums = builder.fadd(*halves)
        while (half := sums.type.count // 2) > 1:
            halves = [_shuffle(builder, sums, sums, list(range(n, n + half))) for n in (0, half)]
            sums = builder.fadd(*halves)
        parts = [builder.extract_element(sums, INDEX(part)) for part in (0, 1)]
        return cgutils.make_anonymous_struct(builder, parts)

    def _each(self, operation: Callable[..., Any], real: Any, imag: Any) -> "Vector":
        parts = operation(self.real, real, flags=FAST), operation(self.imag, imag, flags=FAST)
        return Vector(self.builder, *parts)


@dataclass(frozen=True)
class Memory:
    """A place in a contiguous array of lanes, or of complex64 numbers. No bounds are checked."""

    builder: Any
    pointer: Any

    @classmethod
    def of(cls, context: Any, builder: Any, kind: Any, array: Any) -> "Memory":
        data = context.make_array(kind)(context, builder, array).data
        holds_lanes = data.type.pointee == ir.FloatType()
        return cls(builder, builder.bitcast(data, PAIR.as_pointer()) if holds_lanes else data)

    def at(self, index: Any, times: int = 1) -> "Memory":
        offset = self.builder.mul(index, INDEX(times))
        return Memory(self.builder, self.builder.gep(self.pointer, [offset]))

    def load(self) -> Vector:
        return Vector(self.builder, *(self.builder.load(part, align=4) for part in self._parts()))

    def store(self, value: Vector) -> None:
        for part, address in zip((value.real, value.imag), self._parts(), strict=True):
            self.builder.store(part, address, align=4)

    def pick(self) -> Vector:
        """Put the complex64 that lies here in every lane."""
        return Vector.spread(self.builder, self.builder.load(self.pointer))

    def _parts(self) -> list[Any]:
        return [cgutils.gep_inbounds(self.builder, self.pointer, 0, part) for part in (0, 1)]


def _shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(lanes))(lanes))
