"""Four doubles at a time, for the few loops that the time goes on.

LLVM will not reorder a sum, so it leaves dot products scalar unless told that rounding is free to
change. Here the order is written out, and so is the same in every process. Positions count doubles
from the start of a contiguous array, real or complex, and are not checked.

Each operation is an intrinsic of `numba.extending`, with a NumPy form for when compilation is off.
In kernels, `n & -WIDTH` rounds n down to whole vectors, and `(n + WIDTH - 1) & -WIDTH` rounds up.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

WIDTH = 4
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)
Vector = Any  # for annotations

_VECTOR_TYPE = type("VectorType", (types.Type,), {})("Vector")
register_model(type(_VECTOR_TYPE))(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR)
)


def _operation(result: Any, build: Callable[..., Any], plain: Callable[..., Any]) -> Any:
    """`build` emits the instructions, and `plain` stands in when compilation is switched off."""
    if numba.config.DISABLE_JIT:
        return plain

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(signature.args, values, strict=True)
        ]
        made = build(builder, *given)
        return context.get_dummy_value() if result is types.void else made

    def typed(*kinds: Any) -> Any:
        if any(isinstance(kind, types.Array) and kind.layout != "C" for kind in kinds):
            return None
        return result(*(types.intp if isinstance(k, types.Integer) else k for k in kinds)), emit

    # Numba reads an intrinsic's number of arguments from its signature.
    by_count: list[Callable[..., Any]] = [
        lambda context, a: typed(a),
        lambda context, a, b: typed(a, b),
        lambda context, a, b, c: typed(a, b, c),
    ]
    return intrinsic(by_count[plain.__code__.co_argcount - 1])


def _double(builder: Any, data: Any, at: Any) -> Any:
    return builder.gep(builder.bitcast(data, ir.DoubleType().as_pointer()), [at])


def _vector(builder: Any, data: Any, at: Any) -> Any:
    return builder.bitcast(_double(builder, data, at), _VECTOR.as_pointer())


def _shuffled(builder: Any, one: Any, other: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(one, other, ir.Constant(ir.VectorType(_INDEX, WIDTH), order))


def _splat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), value, _INDEX(0))
    return _shuffled(builder, first, first, [0] * WIDTH)


def _call(builder: Any, name: str, *values: Any) -> Any:
    """Call one of LLVM's own operations on vectors."""
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(values))
    symbol = f"llvm.{name}.v4f64"
    function = builder.module.globals.get(symbol) or ir.Function(builder.module, kind, symbol)
    return builder.call(function, values)


def _larger(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", one, other), one, other)


def _folded(builder: Any, value: Any, join: Callable[..., Any]) -> Any:
    """Join the four elements into one number, as (x0, x2) with (x1, x3)."""
    for order in ([2, 3, 0, 1], [1, 0, 3, 2]):
        value = join(value, _shuffled(builder, value, value, order))
    return builder.extract_element(value, _INDEX(0))


def _doubles(array: Any) -> Any:
    return array.reshape(-1).view(float)


def _plain_store(array: Any, at: int, value: Vector) -> None:
    _doubles(array)[at : at + WIDTH] = value


# A vector from an array, and into it.
load = _operation(
    _VECTOR_TYPE,
    lambda b, data, at: b.load(_vector(b, data, at), align=8),
    lambda array, at: _doubles(array)[at : at + WIDTH].copy(),
)
store = _operation(
    types.void, lambda b, data, at, x: b.store(x, _vector(b, data, at), align=8), _plain_store
)
# One double from an array, and into it.
get = _operation(
    types.float64,
    lambda b, data, at: b.load(_double(b, data, at)),
    lambda array, at: _doubles(array)[at],
)
put = _operation(
    types.void,
    lambda b, data, at, x: b.store(x, _double(b, data, at)),
    lambda array, at, x: _doubles(array).__setitem__(at, x),
)
# One number in all four elements: a given one, or one of an array's.
splat = _operation(_VECTOR_TYPE, _splat, lambda x: np.full(WIDTH, x))
load_splat = _operation(
    _VECTOR_TYPE,
    lambda b, data, at: _splat(b, b.load(_double(b, data, at))),
    lambda array, at: np.full(WIDTH, _doubles(array)[at]),
)
# Element by element.
add = _operation(_VECTOR_TYPE, lambda b, x, y: b.fadd(x, y), lambda x, y: x + y)
sub = _operation(_VECTOR_TYPE, lambda b, x, y: b.fsub(x, y), lambda x, y: x - y)
mul = _operation(_VECTOR_TYPE, lambda b, x, y: b.fmul(x, y), lambda x, y: x * y)
div = _operation(_VECTOR_TYPE, lambda b, x, y: b.fdiv(x, y), lambda x, y: x / y)
# z + x y and z − x y.
fma = _operation(
    _VECTOR_TYPE, lambda b, x, y, z: _call(b, "fmuladd", x, y, z), lambda x, y, z: z + x * y
)
fms = _operation(
    _VECTOR_TYPE, lambda b, x, y, z: _call(b, "fmuladd", b.fneg(x), y, z), lambda x, y, z: z - x * y
)
# Element by element.
sqrt = _operation(_VECTOR_TYPE, lambda b, x: _call(b, "sqrt", x), lambda x: np.sqrt(x))
absolute = _operation(_VECTOR_TYPE, lambda b, x: _call(b, "fabs", x), lambda x: np.abs(x))
larger = _operation(_VECTOR_TYPE, _larger, lambda x, y: np.where(x > y, x, y))
smaller = _operation(
    _VECTOR_TYPE,
    lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y),
    lambda x, y: np.where(x < y, x, y),
)
# The second argument where the first is positive, and else the third.
where = _operation(
    _VECTOR_TYPE,
    lambda b, x, y, z: b.select(b.fcmp_ordered(">", x, ir.Constant(_VECTOR, None)), y, z),
    lambda x, y, z: np.where(x > 0, y, z),
)
# The sum of the four elements, and the largest.
summed = _operation(
    types.float64, lambda b, x: _folded(b, x, b.fadd), lambda x: (x[0] + x[2]) + (x[1] + x[3])
)
highest = _operation(
    types.float64, lambda b, x: _folded(b, x, lambda y, z: _larger(b, y, z)), lambda x: x.max()
)
# As two complex numbers: with real and imaginary parts exchanged, and conjugated.
swapped = _operation(
    _VECTOR_TYPE, lambda b, x: _shuffled(b, x, x, [1, 0, 3, 2]), lambda x: x[[1, 0, 3, 2]]
)
conjugated = _operation(
    _VECTOR_TYPE,
    lambda b, x: b.fmul(x, ir.Constant(_VECTOR, [1.0, -1.0, 1.0, -1.0])),
    lambda x: x * [1, -1, 1, -1],
)
