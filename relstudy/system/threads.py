"""The number of BLAS threads changes the last bits of a product, so plans and jobs always run with one."""

import sys
from contextlib import AbstractContextManager
from functools import lru_cache
from typing import Any, cast

import scipy.linalg  # noqa: F401  (the limit reaches only the libraries that are loaded, and scipy has its own BLAS)
from threadpoolctl import ThreadpoolController


def one_thread() -> AbstractContextManager[Any]:
    return cast(AbstractContextManager[Any], libraries().limit(limits=1))


def libraries() -> Any:
    """Returns the loaded libraries that have threads. The search takes milliseconds, so only an import repeats it."""
    return _find_libraries(len(sys.modules))


@lru_cache(maxsize=1)
def _find_libraries(modules: int) -> Any:
    return ThreadpoolController()
