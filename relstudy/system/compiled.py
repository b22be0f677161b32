"""numba compiles the kernels. Importing this module costs a few tenths of a second, so import a kernel's file late."""

from collections.abc import Callable
from typing import Any, TypeVar, overload

import numba

F = TypeVar("F", bound=Callable[..., Any])


@overload
def compiled(function: F, /, **options: Any) -> F: ...
@overload
def compiled(**options: Any) -> Callable[[F], F]: ...
def compiled(function: Any = None, /, **options: Any) -> Any:
    """Applies `numba.njit`, cached beside the source, or in the user's cache folder if the install is read-only.

    The cache follows only the function's own file, so a kernel must not call a compiled function of another file.
    """
    if function is None:
        return lambda function: compiled(function, **options)
    options = {"nogil": True, "error_model": "numpy", **options}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder can be written, so each process compiles for itself
        return numba.njit(**options)(function)
