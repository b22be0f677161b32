"""Eight of Doty-Humphrey's SFC64 generators run side by side, and each draw takes a layer of the `ziggurat`.

numba would keep the generators in memory and look the layers up in a pass of their own, which takes half as long again.
So this one loop is written in LLVM's vectors, which it fits to any processor.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from relstudy.models.fused.ziggurat import PLACES
from relstudy.system.vectors import TILE

GENERATORS = 8
_WORDS, _DOUBLES = ir.VectorType(ir.IntType(64), GENERATORS), ir.VectorType(ir.DoubleType(), GENERATORS)


def _all(value: float) -> Any:
    return ir.Constant(_DOUBLES if isinstance(value, float) else _WORDS, [value] * GENERATORS)


def _build(_: Any, code: Any, __: Any, addresses: Any) -> Any:
    kinds = _WORDS, ir.DoubleType(), _DOUBLES
    lanes, widths, row = (code.inttoptr(each, kind.as_pointer()) for each, kind in zip(addresses, kinds, strict=True))
    places = [cgutils.gep(code, lanes, word) for word in range(4)]
    state = [cgutils.alloca_once_value(code, code.load(place, align=8)) for place in places]
    missed = cgutils.alloca_once_value(code, cgutils.intp_t(0))
    with cgutils.for_range(code, cgutils.intp_t(TILE // GENERATORS)) as group:
        a, b, c, count = map(code.load, state)
        bits = code.add(code.add(a, count), b)
        turned = code.or_(code.shl(c, _all(24)), code.lshr(c, _all(40)))
        code.store(code.xor(b, code.lshr(b, _all(11))), state[0])
        code.store(code.add(c, code.shl(c, _all(3))), state[1])
        code.store(code.add(turned, bits), state[2])
        code.store(code.add(count, _all(1)), state[3])
        layers, width = code.and_(bits, _all(PLACES - 1)), _all(0.0)
        for lane in map(cgutils.int32_t, range(GENERATORS)):
            found = code.load(code.gep(widths, [code.extract_element(layers, lane)]))
            width = code.insert_element(width, found, lane)
        between_2_and_4 = code.bitcast(code.or_(code.lshr(bits, _all(12)), _all(2**62)), _DOUBLES)
        x = code.fmul(code.fsub(between_2_and_4, _all(3.0)), width)
        code.store(x, code.gep(row, [group.index]), align=8)
        any_nan = cgutils.is_not_null(code, code.bitcast(code.fcmp_unordered("uno", x, x), ir.IntType(GENERATORS)))
        code.store(code.add(code.shl(code.load(missed), cgutils.intp_t(1)), code.zext(any_nan, cgutils.intp_t)), missed)
    for place, word in zip(places, state, strict=True):
        code.store(code.load(word), place, align=8)
    return code.load(missed)


fill: Any = intrinsic(lambda _, lanes, widths, row: (types.intp(types.uintp, types.uintp, types.uintp), _build))
"""It fills a row of a tile, given the addresses of the generators' four rows of words, the layers' widths and that row.

The high 52 bits of a draw give a number between -1 and 1, and the low 11 its layer. The result has a bit for each
group of eight draws, the last group lowest, which is set if one of them met no layer and is NaN.
"""
