"""The arithmetic of the chains' steps is NumPy's, until a process has done enough of it to be worth compiling.

The kernels give the same bits, so it does not matter which of the two did a step.
"""

from functools import cache
from typing import Any

import numpy as np

from relstudy.problem import Array, Mask

WORTH_COMPILING = 2 * 10**7  # numbers, or some fifteen runs with 100 variables
_numbers = 0


def mixed(noise: Array, new: Any, u: Array, old: Any) -> Array:
    """Returns `new·noise + old·u`, in place of the noise. The factors are numbers or columns."""
    if isinstance(new, float) and _is_compiled(noise, u):
        _kernels().mix(noise, new, u, old)
    else:
        noise *= new
        noise += old * u
    return noise


def chosen_columns(chosen: Mask, these: Array, others: Array) -> Array:
    """The result may take the place of `these`."""
    if not _is_compiled(these, others):
        return np.where(chosen, these, others)
    _kernels().choose(chosen, these, others)
    return these


def _is_compiled(first: Array, second: Array) -> bool:
    """Any other layout in memory would need kernels of its own."""
    global _numbers
    _numbers += first.size
    return _numbers > WORTH_COMPILING and first.flags.c_contiguous and second.flags.c_contiguous


@cache
def _kernels() -> Any:
    from relstudy.algorithms.levels import step_kernel

    return step_kernel
