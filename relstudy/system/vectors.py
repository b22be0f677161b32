"""These parts of kernels let LLVM turn a loop over a tile of samples into vector instructions.

A tile is a flat array of rows. They are reached by unsigned offsets, since numba checks the sign of any other index.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import unpack_tuple
from numba.extending import intrinsic
from numpy.typing import NDArray

F = TypeVar("F", bound=Callable[..., Any])
U = np.uint64
TILE = 256
"""This is the number of samples in a row. It is part of the random streams, and must never change."""
ROUNDER = 1.5 * 2.0**52
"""Adding this rounds to a whole number, which then stands in the low bits."""
_LOG_2 = 0.6931471803691238, 1.9082149292705877e-10  # the first part's multiples are exact
_TAYLOR = tuple(1 / math.factorial(power) for power in range(13))


def part(function: F) -> F:
    """Compiles a function that only kernels call, and that is cached with them."""
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True, "_nrt": False}
    made: F = numba.njit(error_model="numpy", fastmath={"contract"}, **options)(function)
    return made


def _reinterpret(signature: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, given: Any) -> Any:
        return builder.bitcast(given[0], context.get_value_type(signature.return_type))

    return intrinsic(lambda context, value: (signature, build))


as_float, as_bits = _reinterpret(types.float64(types.uint64)), _reinterpret(types.uint64(types.float64))


def _call(_: Any, address: Any, arrays: Any, counts: Any) -> Any:
    def build(_: Any, builder: Any, __: Any, given: Any) -> None:
        pointers = [builder.inttoptr(each, ir.DoubleType().as_pointer()) for each in unpack_tuple(builder, given[1])]
        arguments = pointers + unpack_tuple(builder, given[2])
        kind = ir.FunctionType(ir.VoidType(), [each.type for each in arguments])
        builder.call(builder.inttoptr(given[0], kind.as_pointer()), arguments)

    return types.void(address, arrays, counts), build


call: Any = intrinsic(_call)
"""It calls a function that is `compiled_for_c`, given its address, those of its arrays, and its whole numbers."""


def aligned(size: int) -> NDArray[np.float64]:
    """Returns room for doubles that starts at a line of the cache, so that no vector straddles two."""
    room = np.empty(size + 8)
    return room[-room.ctypes.data // 8 % 8 :][:size]


@part
def exp(x: float) -> float:
    """It is NaN beyond ±700, near the ends of the range of doubles."""
    result = bounded_exp(x)
    return result if abs(x) < 700 else np.nan


@part
def bounded_exp(x: float) -> float:
    """This errs by a few units in the last place, as long as `x` lies within ±700."""
    rounded = x * 1.4426950408889634 + ROUNDER
    r = x - (rounded - ROUNDER) * _LOG_2[0] - (rounded - ROUNDER) * _LOG_2[1]
    r2, c = r * r, _TAYLOR
    r4 = r2 * r2
    # In Estrin's order the steps need not wait for each other.
    low, middle = c[1] + c[2] * r + r2 * (c[3] + c[4] * r), c[5] + c[6] * r + r2 * (c[7] + c[8] * r)
    p = 1 + r * (low + r4 * (middle + r4 * (c[9] + c[10] * r + r2 * (c[11] + c[12] * r))))
    result: float = as_float(as_bits(p) + (as_bits(rounded) << U(52)))
    return result
