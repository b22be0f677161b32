"""Sixteen numbers side by side are one value in a kernel, which LLVM fits to the vector registers of any processor.

numba's own vectors come only from an innermost loop without branches. With lanes, a kernel can loop over a small
matrix, or skip work that no lane needs. They take `+ - * / < > & | ~` and `abs`, and a plain number stands for itself
in every lane.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
Lanes: TypeAlias = Any


class _Lanes(types.Type):
    def __init__(self, bits: int) -> None:
        self.bits = bits
        super().__init__(f"lanes{bits}")


_MASK, _SINGLE, _DOUBLE = _Lanes(1), _Lanes(32), _Lanes(64)


def _vector(kind: _Lanes) -> Any:
    return ir.VectorType({1: ir.IntType(1), 32: ir.FloatType(), 64: ir.DoubleType()}[kind.bits], LANES)


register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _vector(kind)))


def _numbers(kinds: Any) -> Any:
    return max((kind for kind in kinds if isinstance(kind, _Lanes)), key=lambda kind: kind.bits, default=None)


def _spread(context: Any, code: Any, value: Any, kind: Any, wanted: _Lanes) -> Any:
    if isinstance(kind, _Lanes):
        return value
    number = context.cast(code, value, kind, types.float32 if wanted == _SINGLE else types.float64)
    first = code.insert_element(_vector(wanted)(None), number, cgutils.int32_t(0))
    return code.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, LANES)(None))


def _builder(write: Callable[..., Any]) -> Callable[..., Any]:
    def build(context: Any, code: Any, signature: Any, given: Any) -> Any:
        wanted = _numbers([*signature.args, signature.return_type])
        return write(code, *(_spread(context, code, *pair, wanted) for pair in zip(given, signature.args, strict=True)))

    return build


def _binary(symbols: list[Any], write: Callable[..., Any], result: _Lanes | None = None) -> None:
    for symbol in symbols:
        type_callable(symbol)(lambda _: lambda x, y: _numbers([x, y]) and (result or _numbers([x, y])))
        for kinds in (_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes):
            lower_builtin(symbol, *kinds)(_builder(write))


def _unary(symbol: Any, write: Callable[..., Any]) -> None:
    type_callable(symbol)(lambda _: lambda x: _numbers([x]))
    lower_builtin(symbol, _Lanes)(_builder(write))


def _llvm(name: str, code: Any, x: Any) -> Any:
    name = f"llvm.{name}.v{LANES}{x.type.element.intrinsic_name}"
    return code.call(cgutils.get_or_insert_function(code.module, ir.FunctionType(x.type, [x.type]), name), [x])


_binary([operator.add, operator.iadd], lambda code, x, y: code.fadd(x, y, flags=["contract"]))
_binary([operator.sub, operator.isub], lambda code, x, y: code.fsub(x, y, flags=["contract"]))
_binary([operator.mul, operator.imul], lambda code, x, y: code.fmul(x, y, flags=["contract"]))
_binary([operator.truediv], lambda code, x, y: code.fdiv(x, y))
_binary([operator.lt], lambda code, x, y: code.fcmp_ordered("<", x, y), _MASK)
_binary([operator.gt], lambda code, x, y: code.fcmp_ordered(">", x, y), _MASK)
_binary([operator.and_], lambda code, x, y: code.and_(x, y))
_binary([operator.or_], lambda code, x, y: code.or_(x, y))
_unary(operator.invert, lambda code, x: code.not_(x))
_unary(operator.neg, lambda code, x: code.fneg(x))
_unary(abs, lambda code, x: _llvm("fabs", code, x))


def _choosing(comparison: str) -> Any:
    build = _builder(lambda code, x, y: code.select(code.fcmp_ordered(comparison, x, y), x, y))
    return intrinsic(lambda _, x, y: (_numbers([x, y])(x, y), build))


def _function(write: Callable[..., Any], result: Any = None) -> Any:
    return intrinsic(lambda _, x: ((result or x)(x), _builder(write)))


def _power_of_two(code: Any, x: Any) -> Any:
    words = ir.VectorType(cgutils.int32_t, LANES)
    return code.bitcast(code.shl(code.bitcast(x, words), words([23] * LANES)), x.type)


def _total(code: Any, x: Any) -> Any:
    for half in (LANES >> k for k in range(1, LANES.bit_length())):
        order = ir.VectorType(cgutils.int32_t, LANES)([lane ^ half for lane in range(LANES)])
        x = code.fadd(x, code.shuffle_vector(x, x, order))
    return code.extract_element(x, cgutils.int32_t(0))


lesser, greater = _choosing("<"), _choosing(">")
"""Where either argument is NaN, they give the second."""
where: Any = intrinsic(lambda _, mask, x, y: (_numbers([x, y])(mask, x, y), _builder(ir.IRBuilder.select)))
sqrt = _function(lambda code, x: _llvm("sqrt", code, x))
doubles = _function(lambda code, x: x if x.type == _vector(_DOUBLE) else code.fpext(x, _vector(_DOUBLE)), _DOUBLE)
singles = _function(lambda code, x: x if x.type == _vector(_SINGLE) else code.fptrunc(x, _vector(_SINGLE)), _SINGLE)
"""`doubles` and `singles` give lanes of that precision, from the other or from a plain number."""
bits = _function(lambda code, x: code.zext(code.bitcast(x, ir.IntType(LANES)), ir.IntType(64)), types.int64)
"""It turns a comparison into a whole number, in which the first lane is the lowest bit."""
total = _function(_total, types.float32)
"""It adds up lanes of single precision."""
power_of_two = _function(_power_of_two)
"""It gives `2^(k − 127)` in single precision, where k stands in the low bits of its argument."""


def _address(context: Any, code: Any, kinds: Any, given: Any) -> Any:
    places = zip(cgutils.unpack_tuple(code, given[1]), kinds[1], strict=True)
    index = [context.cast(code, place, kind, types.intp) for place, kind in places]
    first = cgutils.get_item_pointer(
        context, code, kinds[0], context.make_array(kinds[0])(context, code, given[0]), index
    )
    return code.bitcast(first, _vector(_held(kinds[0])).as_pointer())


def _held(array: Any) -> _Lanes:
    if array.layout != "C":
        raise TypeError("lanes must lie side by side in memory")
    return _Lanes(array.dtype.bitwidth)


def _get(context: Any, code: Any, signature: Any, given: Any) -> Any:
    return code.load(_address(context, code, signature.args, given), align=4)


def _put(context: Any, code: Any, signature: Any, given: Any) -> None:
    value = _spread(context, code, given[2], signature.args[2], _held(signature.args[0]))
    code.store(value, _address(context, code, signature.args, given), align=4)


get: Any = intrinsic(lambda _, array, index: (_held(array)(array, index), _get))
put: Any = intrinsic(lambda _, array, index, value: (types.void(array, index, value), _put))
"""`get` and `put` read and write the lanes that start at a tuple of indices. Nothing checks that they fit the array."""
