"""A vector of sixteen float32 for numba, with arithmetic operators.

Rows of a particle image are too short for the compiler's own vectoriser, so the kernels say what they mean.
LLVM maps the vector to one AVX-512, two AVX2 or four SSE or NEON registers. Scalars mix in freely.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 16
Vector = Any

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INDEX = ir.IntType(32)


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Vector")


_VECTOR = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, len(order)), order))


def _widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _VECTOR:
        return value
    scalar = context.cast(builder, value, kind, types.float32)
    return _shuffle(builder, builder.insert_element(_FLOATS(None), scalar, _INDEX(0)), [0] * LANES)


def _lanewise(emit: Callable[..., Any], result: Any = _VECTOR) -> Callable[..., Any]:
    """A function of vectors or scalars, from the code that `emit` builds for vectors."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(cgutils.unpack_tuple(builder, arguments[0]), signature.args[0], strict=True)
        return emit(builder, *(_widen(context, builder, value, kind) for value, kind in pairs))

    def typed(_: Any, *values: Any) -> Any:
        return result(types.StarArgTuple.from_types(values)), generate

    return intrinsic(typed)  # type: ignore[no-any-return]


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kinds = zip(cgutils.unpack_tuple(builder, arguments[1]), signature.args[1], strict=True)
    index = [context.cast(builder, value, kind, types.intp) for value, kind in kinds]
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    first = cgutils.get_item_pointer(context, builder, signature.args[0], array, index, wraparound=False)
    return builder.bitcast(first, _FLOATS.as_pointer())


def _is_floats(array: Any, index: Any) -> bool:
    return bool(array.dtype == types.float32 and array.layout == "C" and array.ndim == len(index))


def _load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return (_VECTOR(array, index), generate) if _is_floats(array, index) else None


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return (types.void(array, index, _VECTOR), generate) if _is_floats(array, index) else None


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _fold(combine: Callable[..., Any]) -> Callable[..., Any]:
    def emit(builder: Any, vector: Any) -> Any:
        for half in (8, 4, 2, 1):
            low, high = (_shuffle(builder, vector, list(range(start, start + half))) for start in (0, half))
            vector = combine(builder, low, high)
        return builder.fpext(builder.extract_element(vector, _INDEX(0)), ir.DoubleType())

    return _lanewise(emit, types.float64)


def _operator(function: Callable[..., Any], instruction: str) -> None:
    apply = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",)))
    overload(function, jit_options={"_nrt": False})(
        lambda a, b: (lambda a, b: apply(a, b)) if _VECTOR in (a, b) else None
    )


_operator(operator.add, "fadd")
_operator(operator.sub, "fsub")
_operator(operator.mul, "fmul")

load: Callable[[Any, tuple[int, ...]], Vector] = intrinsic(_load)
"""`load(array, (i, j))` is `array[i, j : j + 16]`."""
store: Callable[[Any, tuple[int, ...], Vector], None] = intrinsic(_store)
splat = _lanewise(lambda builder, value: value)
lane_numbers = _lanewise(
    lambda builder, first: builder.fadd(first, _FLOATS([float(i) for i in range(LANES)]))
)
"""`lane_numbers(a)` is a, a + 1, ... a + 15."""
if_less = _lanewise(lambda builder, a, b, yes, no: builder.select(builder.fcmp_ordered("<", a, b), yes, no))
swap_pairs = _lanewise(lambda builder, vector: _shuffle(builder, vector, [i ^ 1 for i in range(LANES)]))
larger = _lanewise(_larger)
smaller = _lanewise(_smaller)
magnitude = _lanewise(lambda builder, value: _larger(builder, value, builder.fneg(value)))
total = _fold(lambda builder, a, b: builder.fadd(a, b))
largest = _fold(_larger)
