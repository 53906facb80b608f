"""A Numba type for one vector register of doubles, with arithmetic.

Numba's own vectoriser gives up on `exp`, `log` and loops that carry many sums. With this type the
kernels state their vectors, one pair to a lane, and LLVM maps them to whatever the processor has.
Wherever a vector is expected, a number stands for itself in every lane.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Vector: TypeAlias = Any  # exists only in compiled code


def _native_lanes() -> int:
    features = config.CPU_FEATURES
    if features is None:
        try:
            features = binding.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot tell on this platform
            features = ""
    return 8 if config.ENABLE_AVX and "+avx512f" in features.split(",") else 4


LANES = _native_lanes()
# A wide vector is several registers. Their instructions alternate, which hides each one's latency.
PARTS = LANES // 2
WIDE = PARTS * LANES


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, width: int) -> None:
        super().__init__(name=f"float64x{width}")
        self.doubles = ir.VectorType(ir.DoubleType(), width)


_VECTOR, _WIDE_VECTOR = _VectorType(LANES), _VectorType(WIDE)
register_model(_VectorType)(lambda table, kind: models.PrimitiveModel(table, kind, kind.doubles))


def _integers(vector: Any, bits: int) -> Any:
    return ir.VectorType(ir.IntType(bits), vector.type.count)


def _common(*kinds: Any) -> Any:
    """Return the one type of vector among some operands, or None if they do not go together."""
    vectors = {kind for kind in kinds if not isinstance(kind, types.Number)}
    return vectors.pop() if vectors in ({_VECTOR}, {_WIDE_VECTOR}) else None


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, wanted: Any) -> Any:
    if kind == wanted:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(wanted.doubles(None), number, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, _integers(first, 32)(None))


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wanted, typed = (
            _common(*signature.args) or _VECTOR,
            zip(values, signature.args, strict=True),
        )
        return emit(builder, *(_as_vector(context, builder, *pair, wanted) for pair in typed))

    return lower


def _operation(emit: Callable[..., Any], result: Any = None) -> Any:
    """Turn `emit(builder, *vectors)`, which writes LLVM instructions, into a compiled function."""

    def name() -> None:
        raise NotImplementedError("vectors exist only in compiled code")

    typers = {
        1: lambda a: result or _common(a) or _VECTOR,
        2: lambda a, b: _common(a, b),
        3: lambda a, b, c: _common(a, b, c),
        4: lambda a, b, c, d: _common(a, b, c, d),
    }
    type_callable(name)(lambda context: typers[emit.__code__.co_argcount - 1])
    lower_builtin(name, types.VarArg(types.Any))(_lowering(emit))
    return name


def _define_operator(plain: Any, in_place: Any, instruction: str) -> None:
    lower = _lowering(lambda builder, a, b: getattr(builder, instruction)(a, b))
    vector, number = _VectorType, types.Number
    for symbol in (plain, in_place):
        type_callable(symbol)(lambda context: lambda a, b: _common(a, b))
        for kinds in [(vector, vector), (vector, number), (number, vector)]:
            lower_builtin(symbol, *kinds)(lower)


_define_operator(operator.add, operator.iadd, "fadd")
_define_operator(operator.sub, operator.isub, "fsub")
_define_operator(operator.mul, operator.imul, "fmul")
_define_operator(operator.truediv, operator.itruediv, "fdiv")


def _call_llvm(builder: Any, name: str, *vectors: Any) -> Any:
    doubles = vectors[0].type
    kind, name = (
        ir.FunctionType(doubles, [doubles] * len(vectors)),
        f"llvm.{name}.v{doubles.count}f64",
    )
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), vectors)


def _if_less(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


def _fold(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    width = vector.type.count // 2
    while width:
        partner = _integers(vector, 32)([lane ^ width for lane in range(vector.type.count)])
        vector = combine(vector, builder.shuffle_vector(vector, vector, partner))
        width //= 2
    return builder.extract_element(vector, cgutils.int32_t(0))


def _pick(builder: Any, a: Any, b: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(lanes))(lanes))


def _narrowed(builder: Any, wide: Any) -> Any:
    while (half := wide.type.count // 2) >= LANES:
        low, high = (_pick(builder, wide, wide, [*range(n, n + half)]) for n in (0, half))
        wide = builder.fadd(low, high)
    return wide


def _power_of_two(builder: Any, biased: Any) -> Any:
    words = _integers(biased, 64)
    return builder.bitcast(builder.shl(builder.bitcast(biased, words), words(52)), biased.type)


def _exponent_bits(builder: Any, x: Any) -> Any:
    words = _integers(x, 64)
    above_root_half = builder.sub(builder.bitcast(x, words), words(0x3FE6A09E667F3BCD))
    return builder.ashr(above_root_half, words(52))


def _mantissa(builder: Any, x: Any) -> Any:
    words = _integers(x, 64)
    scale = builder.shl(_exponent_bits(builder, x), words(52))
    return builder.bitcast(builder.sub(builder.bitcast(x, words), scale), x.type)


def _exponent(builder: Any, x: Any) -> Any:
    return builder.sitofp(builder.trunc(_exponent_bits(builder, x), _integers(x, 32)), x.type)


splat = _operation(lambda builder, x: x)
fma = _operation(lambda builder, a, b, c: _call_llvm(builder, "fmuladd", a, b, c))  # a * b + c
absolute = _operation(lambda builder, x: _call_llvm(builder, "fabs", x))
ceiling = _operation(lambda builder, x: _call_llvm(builder, "ceil", x))
if_less = _operation(_if_less)
smaller = _operation(lambda builder, a, b: _if_less(builder, a, b, a, b))
larger = _operation(lambda builder, a, b: _if_less(builder, b, a, a, b))
lane_numbers_from = _operation(
    lambda builder, first: builder.fadd(first, first.type([float(i) for i in range(LANES)]))
)
part_numbers_from = _operation(
    lambda builder, first: builder.fadd(
        _pick(builder, first, first, [0] * WIDE),
        _WIDE_VECTOR.doubles([float(lane // LANES) for lane in range(WIDE)]),
    ),
    _WIDE_VECTOR,
)
lane_sum = _operation(lambda builder, x: _fold(builder, x, builder.fadd), types.float64)
lane_max = _operation(
    lambda builder, x: _fold(builder, x, lambda a, b: _if_less(builder, b, a, a, b)), types.float64
)
# A vector repeated, and the sum of a wide vector's parts.
widen = _operation(lambda builder, x: _pick(builder, x, x, [*range(LANES)] * PARTS), _WIDE_VECTOR)
add_parts = _operation(_narrowed, _VECTOR)
# 2^n, from a double whose lowest bits hold n + 1023.
power_of_two = _operation(_power_of_two)
# A positive, normal x is mantissa(x) * 2^exponent(x), with the mantissa in [√½, √2).
mantissa = _operation(_mantissa)
exponent = _operation(_exponent)


def _address(context: Any, builder: Any, kinds: Any, values: Any, vector: Any) -> Any:
    array = context.make_array(kinds[0])(context, builder, values[0])
    at = [context.cast(builder, values[i], kinds[i], types.intp) for i in (1, 2)]
    first = cgutils.get_item_pointer(context, builder, kinds[0], array, at)
    return builder.bitcast(first, vector.doubles.as_pointer())


def _is_table(kind: Any) -> bool:
    return bool(kind.ndim == 2 and kind.layout == "C" and kind.dtype == types.float64)


def _loader(vector: Any) -> Any:
    """Make a function that returns the vector that starts at `table[row, column]`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, values, vector), align=8)

    def typer(typing: Any, table: Any, row: Any, column: Any) -> Any:
        return (vector(table, row, column), lower) if _is_table(table) else None

    return intrinsic(typer)


def _store(typing: Any, table: Any, row: Any, column: Any, value: Any) -> Any:
    """Set the vector that starts at `table[row, column]`."""
    kind = _common(value) or _VECTOR

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _as_vector(context, builder, values[3], signature.args[3], kind)
        builder.store(vector, _address(context, builder, signature.args, values, kind), align=8)

    return (types.void(table, row, column, value), lower) if _is_table(table) else None


def _registers(typing: Any, items: Any) -> Any:
    """Return a zeroed vector for each item of a tuple, indexed like an array.

    A tuple's length is known when compiling, so loops over it unroll and these stay in registers.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.ArrayType(_VECTOR.doubles, len(items))
        memory = cgutils.alloca_once(builder, kind)
        builder.store(kind(None), memory)
        return builder.bitcast(memory, _VECTOR.doubles.as_pointer())

    return types.CPointer(_VECTOR)(items), lower


def _transpose(typing: Any, vectors: Any, first: Any) -> Any:
    """Transpose the square of `registers` that starts at `first`, in place."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        start = builder.gep(values[0], [values[1]])
        places = [builder.gep(start, [cgutils.int32_t(n)]) for n in range(LANES)]
        rows = [builder.load(place) for place in places]
        for bit in (1, 2, 4)[: LANES.bit_length() - 1]:
            low = [n + (LANES - bit) * bool(n & bit) for n in range(LANES)]
            for n in (n for n in range(LANES) if not n & bit):
                both = rows[n], rows[n + bit]
                rows[n] = _pick(builder, *both, low)
                rows[n + bit] = _pick(builder, *both, [lane + bit for lane in low])
        for row, place in zip(rows, places, strict=True):
            builder.store(row, place)

    return types.void(vectors, types.intp), lower


transpose = intrinsic(_transpose)
load, load_wide = _loader(_VECTOR), _loader(_WIDE_VECTOR)
store = intrinsic(_store)
registers = intrinsic(_registers)
