"""A vector of floats for Numba, so that one loop advances several fits at once.

Inside a kernel, `Lanes` behaves as a float does: it has arithmetic and comparisons, and
mixes with scalars. It lives in one vector register. In memory it is the last axis, of
length `WIDTH`, of a C-contiguous array: see `get` and `put`.
"""

import itertools
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

from ..arrays import Floats
from .compiler import allocator

WIDTH = 4

Lanes: TypeAlias = Any
Mask: TypeAlias = Any

_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)
_MANTISSA_BITS = 52


class VectorType(types.Type):
    """Numba's type for `Lanes`, for `Mask`, and for a product that is not yet rounded."""

    def unify(self, context: Any, other: Any) -> Any:
        """Let one variable hold both lanes and products."""
        return _lanes if {self, other} == {_lanes, _product} else None


_lanes, _mask, _product = VectorType("Lanes"), VectorType("Mask"), VectorType("Product")
_STORAGE = {_lanes: _FLOATS, _mask: _FLAGS, _product: ir.ArrayType(_FLOATS, 2)}


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        super().__init__(manager, kind, _STORAGE[kind])


@lower_cast(VectorType, VectorType)
def _round_product(context: Any, builder: Any, kind: Any, wanted: Any, value: Any) -> Any:
    return _widen(context, builder, kind, value)


def _parts(builder: Any, value: Any, count: int = 2) -> list[Any]:
    return [builder.extract_value(value, k) for k in range(count)]


def _pair(builder: Any, a: Any, b: Any) -> Any:
    first = builder.insert_value(_STORAGE[_product](ir.Undefined), a, 0)
    return builder.insert_value(first, b, 1)


def _widen(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _product:
        return builder.fmul(*_parts(builder, value))
    if isinstance(kind, VectorType):
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_FLOATS(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _on_vectors(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Return Numba's generator of code for `emit(builder, *vectors)`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return emit(builder, *(_widen(context, builder, *pair) for pair in pairs))

    return generate


def _unary(result: Any, emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda typing, a: (result(a), _on_vectors(emit)))


def _binary(result: Any, emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda typing, a, b: (result(a, b), _on_vectors(emit)))


def _define(symbols: list[Any], result: Any, generate: Callable[..., Any], arity: int = 2) -> None:
    """Give some of Python's operators a meaning wherever an operand is a vector."""

    def typed(*kinds: Any) -> Any:
        return result if any(isinstance(kind, VectorType) for kind in kinds) else None

    typer = (lambda a, b: typed(a, b)) if arity == 2 else (lambda a: typed(a))
    for symbol in symbols:
        type_callable(symbol)(lambda typing: typer)
        for kinds in itertools.product([VectorType, types.Number], repeat=arity):
            if VectorType in kinds:
                lower_builtin(symbol, *kinds)(generate)


def _fused_sum(subtract: bool) -> Callable[..., Any]:
    """Return a + b or a - b, as one fused instruction where either is a product.

    The source thus decides what is fused. Left to the optimiser, that varies with inlining,
    and freshly compiled and cached kernels can differ in their last bits.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        terms = list(zip(signature.args, values, strict=True))
        fused = next((k for k in (1, 0) if terms[k][0] == _product), None)
        if fused is None:
            a, b = (_widen(context, builder, *term) for term in terms)
            return builder.fsub(a, b) if subtract else builder.fadd(a, b)
        x, y = _parts(builder, values[fused])
        z = _widen(context, builder, *terms[1 - fused])
        if subtract:
            x, z = (builder.fneg(x), z) if fused else (x, builder.fneg(z))
        shape = ir.FunctionType(_FLOATS, [_FLOATS] * 3)
        name = f"llvm.fmuladd.v{WIDTH}f64"
        fma = builder.module.globals.get(name) or ir.Function(builder.module, shape, name)
        return builder.call(fma, [x, y, z])

    return generate


def _comparison(symbol: str) -> Callable[..., Any]:
    return _on_vectors(lambda builder, a, b: builder.fcmp_ordered(symbol, a, b))


def _extreme(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), a, b)


def _on_bits(emit: Callable[..., Any]) -> Callable[..., Any]:
    return lambda builder, *vectors: builder.bitcast(
        emit(builder, *(builder.bitcast(vector, _INTEGERS) for vector in vectors)), _FLOATS
    )


def _bits(value: int) -> Any:
    return _INTEGERS([value] * WIDTH)


_define([operator.add, operator.iadd], _lanes, _fused_sum(subtract=False))
_define([operator.sub, operator.isub], _lanes, _fused_sum(subtract=True))
_define([operator.mul, operator.imul], _product, _on_vectors(_pair))
_define([operator.truediv], _lanes, _on_vectors(ir.IRBuilder.fdiv))
_define([operator.lt], _mask, _comparison("<"))
_define([operator.gt], _mask, _comparison(">"))
_define([operator.ge], _mask, _comparison(">="))
_define([operator.and_, operator.iand], _mask, _on_vectors(ir.IRBuilder.and_))
_define([operator.or_, operator.ior], _mask, _on_vectors(ir.IRBuilder.or_))
_define([operator.invert], _mask, _on_vectors(ir.IRBuilder.not_), arity=1)
_define([abs], _lanes, _on_vectors(_on_bits(lambda b, a: b.and_(a, _bits(2**63 - 1)))), arity=1)

fill = _unary(_lanes, lambda builder, a: a)
"""`fill(x)`: x in every lane."""

maximum = _binary(_lanes, _extreme(">"))
"""`maximum(a, b)`: the larger in each lane, and b where either is NaN."""

minimum = _binary(_lanes, _extreme("<"))
"""`minimum(a, b)`: the smaller in each lane, and b where either is NaN."""

any_lane = _unary(
    types.boolean,
    lambda builder, mask: builder.icmp_unsigned(
        "!=", builder.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(WIDTH)(0)
    ),
)
"""`any_lane(mask)`: whether the mask holds in some lane."""

where: Any = intrinsic(
    lambda typing, mask, a, b: (_lanes(mask, a, b), _on_vectors(ir.IRBuilder.select))
)
"""`where(mask, a, b)`: a where the mask holds, and b elsewhere."""

lane_of: Any = intrinsic(
    lambda typing, a, k: (
        types.float64(_lanes, types.intp),
        lambda context, builder, signature, values: builder.extract_element(*values),
    )
)
"""`lane_of(a, k)`: the float in lane k."""

add_to_exponent = _binary(
    _lanes,
    _on_bits(lambda builder, a, k: builder.add(a, builder.shl(k, _bits(_MANTISSA_BITS)))),
)
"""`add_to_exponent(a, k)`: a times 2 to the integer that the lowest bits of k hold."""

mantissa = _unary(
    _lanes,
    _on_bits(
        lambda builder, a: builder.or_(
            builder.and_(a, _bits(2**_MANTISSA_BITS - 1)), _bits(1023 << _MANTISSA_BITS)
        )
    ),
)
"""`mantissa(a)`: a positive a, scaled by a power of two into [1, 2)."""

tagged_exponent = _unary(
    _lanes,
    _on_bits(
        lambda builder, a: builder.or_(
            builder.lshr(a, _bits(_MANTISSA_BITS)), _bits(1075 << _MANTISSA_BITS)
        )
    ),
)
"""`tagged_exponent(a)`: the binary exponent of a positive a, plus 2**52 + 1023."""


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, index_kind = signature.args[:2]
    if isinstance(index_kind, types.BaseTuple):
        parts = list(zip(_parts(builder, values[1], len(index_kind)), index_kind, strict=True))
    else:
        parts = [(values[1], index_kind)]
    index = [context.cast(builder, *part, types.intp) for part in parts]
    model = context.data_model_manager[kind]
    data, shape = (model.get(builder, values[0], field) for field in ("data", "shape"))
    row = index[0]
    for axis, position in enumerate(index[1:], 1):
        row = builder.add(builder.mul(row, builder.extract_value(shape, axis)), position)
    return builder.gep(builder.bitcast(data, _FLOATS.as_pointer()), [row])


def _get(typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return (_lanes(array, index), generate) if array.layout == "C" else None


def _put(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _widen(context, builder, value, values[2])
        builder.store(vector, _address(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return (types.none(array, index, value), generate) if array.layout == "C" else None


get: Any = intrinsic(_get)
"""`get(array, i)` or `get(array, (i, j))`: the last axis at that index."""

put: Any = intrinsic(_put)
"""`put(array, index, lanes)`: the reverse of `get`."""


@allocator
def lanes(size: int) -> Floats:
    """Return an array with room for so many `Lanes`."""
    return np.empty((size, WIDTH))
