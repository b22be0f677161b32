"""numba compiles the kernels. Importing this module costs a few tenths of a second, so import a kernel's file late."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, overload

import numba
from numba.core import caching

F = TypeVar("F", bound=Callable[..., Any])


_FunctionCache: Any = caching.FunctionCache  # which has no annotations


class _ForgivingCache(_FunctionCache):  # type: ignore[misc]
    """numba's own cache raises if a file is damaged or cannot be written. This one lets the kernel be compiled."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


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
    kernel = numba.njit(**options)(function)
    with suppress(RuntimeError):  # no folder can be written, so each process compiles for itself
        kernel._cache = _ForgivingCache(function)  # where cache=True would put numba's own
    return kernel
