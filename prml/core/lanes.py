"""A Numba type for eight doubles at once, with arithmetic, loads and stores.

It maps to LLVM's generic vector, which LLVM splits to fit the processor (AVX-512, AVX2, NEON).
Kernels written with it are vectorised by construction, and sum in one fixed order everywhere.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8
Lanes = Any  # What annotations call the type: it exists only in compiled code.

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_INDEX = ir.IntType(32)
_MANTISSA_BITS = 52


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


def _shuffle(builder: Any, vector: Any, picks: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_INDEX, len(picks)), picks)
    return builder.shuffle_vector(vector, vector, mask)


def _vectors(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """The arguments as vectors, with each plain number repeated in every lane."""
    vectors = []
    for value, kind in zip(arguments, signature.args, strict=True):
        if kind != _lanes:
            number = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(ir.Constant(_DOUBLES, None), number, _INDEX(0))
            value = _shuffle(builder, first, [0] * WIDTH)
        vectors.append(value)
    return vectors


def _lowering(build: Callable[..., Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return build(builder, *_vectors(context, builder, signature, arguments))

    return generate


def _define_operator(operators: tuple[Any, ...], instruction: str) -> None:
    def typer(left: Any, right: Any) -> Any:
        numeric = all(isinstance(side, _LanesType | types.Number) for side in (left, right))
        return _lanes if numeric and _lanes in (left, right) else None

    # "contract" allows fused multiply-add, and nothing that assumes away NaN or infinity.
    generate = _lowering(lambda b, x, y: getattr(b, instruction)(x, y, flags=("contract",)))
    for symbol in operators:
        type_callable(symbol)(lambda context: typer)
        for pair in ((_lanes, _lanes), (_lanes, types.Number), (types.Number, _lanes)):
            lower_builtin(symbol, *pair)(generate)


_define_operator((operator.add, operator.iadd), "fadd")
_define_operator((operator.sub, operator.isub), "fsub")
_define_operator((operator.mul, operator.imul), "fmul")
_define_operator((operator.truediv, operator.itruediv), "fdiv")


def _unary(build: Callable[..., Any], result: Any = _lanes) -> Any:
    return intrinsic(lambda context, x: (result(x), _lowering(build)))


def _binary(build: Callable[..., Any]) -> Any:
    return intrinsic(lambda context, x, y: (_lanes(x, y), _lowering(build)))


def _call(name: str) -> Callable[..., Any]:
    def build(builder: Any, x: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, [x])

    return build


def _larger(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", x, y), x, y)


def _smaller(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", x, y), x, y)


def _reduction(combine: Callable[..., Any]) -> Callable[..., Any]:
    def build(builder: Any, x: Any) -> Any:
        half = WIDTH // 2
        while half:
            low = _shuffle(builder, x, list(range(half)))
            high = _shuffle(builder, x, list(range(half, 2 * half)))
            x = combine(builder, low, high)
            half //= 2
        return builder.extract_element(x, _INDEX(0))

    return build


def _on_bits(*steps: tuple[str, int]) -> Callable[..., Any]:
    def build(builder: Any, x: Any) -> Any:
        bits = builder.bitcast(x, _INTEGERS)
        for instruction, operand in steps:
            bits = getattr(builder, instruction)(bits, ir.Constant(_INTEGERS, [operand] * WIDTH))
        return builder.bitcast(bits, _DOUBLES)

    return build


splat = _unary(lambda builder, x: x)
sqrt = _unary(_call("sqrt"))
absolute = _unary(_call("fabs"))
maximum = _binary(_larger)
minimum = _binary(_smaller)
total = _unary(_reduction(lambda builder, x, y: builder.fadd(x, y)), types.float64)
largest = _unary(_reduction(_larger), types.float64)
# x + 0, x + 1, ..., x + 7
ramp = _unary(lambda b, x: b.fadd(x, ir.Constant(_DOUBLES, [float(i) for i in range(WIDTH)])))
# 2^n, from a double whose low mantissa bits hold the integer n
power_of_two = _unary(_on_bits(("add", 1023), ("shl", _MANTISSA_BITS)))
# x scaled by a power of two into [1, 2)
mantissa = _unary(_on_bits(("and_", 2**_MANTISSA_BITS - 1), ("or_", 1023 << _MANTISSA_BITS)))
# 2^52 + 1023 + floor(log2 x)
shifted_exponent = _unary(_on_bits(("lshr", _MANTISSA_BITS), ("or_", 1075 << _MANTISSA_BITS)))


@intrinsic
def where_positive(context: Any, test: Any, then: Any, otherwise: Any) -> Any:
    def build(builder: Any, x: Any, yes: Any, no: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", x, ir.Constant(_DOUBLES, None)), yes, no)

    return _lanes(test, then, otherwise), _lowering(build)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, arguments[0])
    places = cgutils.unpack_tuple(builder, arguments[1])
    pointer = cgutils.get_item_pointer(context, builder, kind, array, places)
    return builder.bitcast(pointer, _DOUBLES.as_pointer())


@intrinsic
def load(context: Any, array: Any, index: Any) -> Any:
    """The eight values that start at `index`, a tuple, in a C-contiguous array. Unchecked."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8, typ=_DOUBLES)

    return _lanes(array, types.UniTuple(types.intp, array.ndim)), generate


@intrinsic
def store(context: Any, array: Any, index: Any, value: Any) -> Any:
    """The reverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.void(array, types.UniTuple(types.intp, array.ndim), _lanes), generate


@intrinsic
def prefetch(context: Any, array: Any, index: Any) -> Any:
    """Ask for the cache line at `index`, without waiting for it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(
            _address(context, builder, signature, arguments), cgutils.voidptr_t
        )
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INDEX(0), _INDEX(3), _INDEX(1)])  # read, keep, data
        return context.get_dummy_value()

    return types.void(array, types.UniTuple(types.intp, array.ndim)), generate


def polynomial(coefficients: list[float]) -> Any:
    """An unrolled Horner evaluation of c[0] + c[1] x + ..."""

    def build(builder: Any, x: Any) -> Any:
        value = ir.Constant(_DOUBLES, [coefficients[-1]] * WIDTH)
        for coefficient in coefficients[-2::-1]:
            product = builder.fmul(value, x, flags=("contract",))
            constant = ir.Constant(_DOUBLES, [coefficient] * WIDTH)
            value = builder.fadd(product, constant, flags=("contract",))
        return value

    return _unary(build)
