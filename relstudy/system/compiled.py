"""numba compiles the kernels. Importing this module costs a few tenths of a second, so import a kernel's file late."""

import hashlib
import inspect
from collections.abc import Callable, Sequence
from contextlib import suppress
from types import ModuleType
from typing import Any, TypeVar, overload

import numba
from numba.core import caching, ccallback

F = TypeVar("F", bound=Callable[..., Any])


_FunctionCache: Any = caching.FunctionCache  # which has no annotations


class _ForgivingCache(_FunctionCache):  # type: ignore[misc]
    """numba's own cache raises if a file is damaged or cannot be written. This one lets the kernel be compiled."""

    stamp = ""
    """This hash covers the other files that the kernel is made from."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return (*super()._index_key(sig, codegen), self.stamp)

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

    The cache follows the function's own file. A kernel that takes code or numbers from others lists them in `uses`.
    """
    if function is None:
        return lambda function: compiled(function, **options)
    options = {"nogil": True, "error_model": "numpy", **options}
    uses = options.pop("uses", ())
    kernel = numba.njit(**options)(function)
    _keep_in_cache(kernel, function, uses)
    return kernel


def compiled_for_c(function: Callable[..., None], uses: Sequence[ModuleType] = (), **options: Any) -> Any:
    """Compiles a function at once, for kernels to call by its `address`. It takes `int`s and arrays of doubles."""
    parameters = inspect.signature(function).parameters.values()
    kinds = tuple(numba.intp if each.annotation is int else numba.types.CPointer(numba.float64) for each in parameters)
    made: Any = ccallback.CFunc(function, (kinds, numba.void), {}, {"error_model": "numpy", **options})
    _keep_in_cache(made, function, uses)
    made.compile()
    return made


def _keep_in_cache(kernel: Any, function: Callable[..., Any], uses: Sequence[ModuleType]) -> None:
    with suppress(RuntimeError, OSError):  # no folder can be written, so each process compiles for itself
        cache = _ForgivingCache(function)
        cache.stamp = hashlib.sha256("".join(map(inspect.getsource, uses)).encode()).hexdigest()
        kernel._cache = cache  # where cache=True would put numba's own
