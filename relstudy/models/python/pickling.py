"""This module pickles a function so that a worker can rebuild it without the user's modules."""

import functools
import io
import marshal
import sys
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from relstudy.models.python.local import is_local, library_of

_registering = threading.Lock()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self._markers: dict[int, tuple[ModuleType, str]] = {}

    def reducer_override(self, item: Any) -> Any:
        # cloudpickle drops the name of the code's file, which messages need.
        if isinstance(item, CodeType):
            return marshal.loads, (marshal.dumps(item),)
        # A package's marker for "not given" means nothing as a copy.
        if id(item) in self._markers:
            return getattr, self._markers[id(item)]
        # cloudpickle sends a cached function by name, which means nothing to a worker.
        if isinstance(item, functools._lru_cache_wrapper) and is_local(sys.modules.get(item.__module__)):
            return _cached, (item.__wrapped__, item.cache_parameters())
        if isinstance(item, functools.cached_property):
            return functools.cached_property, (item.func,), {"attrname": item.attrname}
        reduced = super().reducer_override(item)
        # It would also copy the globals of a package's wrapper, such as np.errstate's, which are the package's state.
        if reduced is not NotImplemented and isinstance(item, FunctionType) and (library := library_of(item)):
            for name, value in vars(library).items():
                if type(value) is object or type(value).__module__ == library.__name__:
                    self._markers[id(value)] = library, name
            names = ("__name__", "__qualname__", "__module__", "__defaults__", "__kwdefaults__", "__dict__")
            state = {name: getattr(item, name) for name in names}, item.__closure__ or ()
            return _wrapper, (item.__code__, library), state, None, None, _fill_wrapper
        return reduced


def _wrapper(code: CodeType, library: ModuleType) -> FunctionType:
    return FunctionType(code, vars(library), closure=tuple(CellType() for _ in code.co_freevars))


def _fill_wrapper(function: FunctionType, state: tuple[dict[str, Any], tuple[CellType, ...]]) -> None:
    attributes, closure = state
    for name, value in attributes.items():
        setattr(function, name, value)
    for cell, source in zip(function.__closure__ or (), closure, strict=True):
        with suppress(ValueError):  # an empty cell
            cell.cell_contents = source.cell_contents


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)


def dumps(item: Any, modules: Iterable[ModuleType]) -> bytes:
    """Pickles an item with the modules' code and data. If that fails it names them, and workers must import them."""
    with _registering:
        registered = cloudpickle.list_registry_pickle_by_value()
        added = [module for module in modules if module.__name__ not in registered]
        try:
            for module in added:
                cloudpickle.register_pickle_by_value(module)
            with suppress(Exception):
                return _dumps(item)
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)
    return _dumps(item)


def _dumps(item: Any) -> bytes:
    buffer = io.BytesIO()
    _Pickler(buffer).dump(item)
    return buffer.getvalue()
