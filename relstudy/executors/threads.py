"""The number of BLAS threads changes the last bits of a product, so plans and jobs always run with one."""

from contextlib import AbstractContextManager
from typing import Any

import scipy.linalg  # noqa: F401  (the limit reaches only the libraries that are loaded, and scipy has its own BLAS)
from threadpoolctl import threadpool_limits


def one_thread() -> AbstractContextManager[Any]:
    limit: AbstractContextManager[Any] = threadpool_limits(limits=1)
    return limit
