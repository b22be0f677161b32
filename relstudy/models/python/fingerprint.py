"""A fingerprint is a hash of all that a function's results can depend on. It is the same in every process.

A pickle will not do: it names importable functions instead of holding their code, holds line numbers and file names,
and lists a set in an order that changes with each process. So this follows pickle's protocol, but opens up whatever is
the user's own. Installed packages count by name.
"""

import copyreg
import dis
import hashlib
import importlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, reduce
from importlib.util import resolve_name
from pathlib import Path
from types import BuiltinFunctionType, CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from relstudy.models.python.local import is_local, library_of, local_root

_BOOKKEEPING = frozenset(
    {"__builtins__", "__cached__", "__dict__", "__doc__", "__file__", "__firstlineno__", "__loader__", "__path__"}
    | {"__annotations__", "__slotnames__", "__spec__", "__warningregistry__", "__weakref__", "_abc_impl"}
)
# Through these, code can reach values that it does not name.
_UNTRACEABLE = frozenset({"eval", "exec", "globals", "__import__", "import_module"})
_UNTRACEABLE_ATTRIBUTES = frozenset({"import_module", "modules"})
_HEAP_TYPE = 1 << 9  # the flag of a class that was made while the program ran


class Fingerprint:
    def __init__(self, function: Any) -> None:
        self.modules: dict[str, ModuleType] = {}
        """The function draws on these modules of the user's."""
        self.imported: dict[str, ModuleType] = {}
        """It imports these ones only when it is called."""
        self._seen: dict[int, tuple[int, Any]] = {}
        self._whole = True
        self._hash = hashlib.sha256(repr(sys.version_info[:2]).encode())
        self._add(function)
        self.digest = self._hash.digest() if self._whole else None
        """The digest is None if some part cannot be hashed."""

    def _note(self, text: str | bytes) -> None:
        data = text.encode(errors="surrogatepass") if isinstance(text, str) else text
        self._hash.update(b"%d:" % len(data))
        self._hash.update(data)

    def _add(self, item: Any) -> None:
        kind = type(item)
        self._note(kind.__name__)
        if item is None or kind in (bool, int, float, complex):
            self._note(hex(item) if kind is int else repr(item))
        elif kind in (str, bytes):
            self._note(item)
        elif id(item) in self._seen:
            self._note(str(self._seen[id(item)][0]))
        else:
            # Whether equal constants are one object is the compiler's choice. Holding the others keeps their ids apart.
            if kind not in (tuple, frozenset, CodeType):
                self._seen[id(item)] = len(self._seen), item
            try:
                parts = self._parts(item)
                self._note(str(len(parts)))
                for part in parts:
                    self._add(part)
            except Exception:  # pickle's protocol runs the object's own code, which may raise anything
                self._whole = False

    def _parts(self, item: Any) -> list[Any]:
        if (kind := type(item)) in (tuple, list):
            return list(item)
        if kind is dict:
            return [part for pair in item.items() for part in pair]
        if kind in (set, frozenset):
            return sorted(item, key=repr)
        if kind is np.ndarray and not item.dtype.hasobject:
            return [repr(item.dtype), item.shape, item.tobytes()]
        if kind is CellType:
            with suppress(ValueError):
                return [item.cell_contents]
            return []
        if kind is CodeType:
            names = [item.co_names, item.co_varnames, item.co_freevars, item.co_cellvars]
            counts = [item.co_argcount, item.co_posonlyargcount, item.co_kwonlyargcount, item.co_flags]
            return [item.co_code, item.co_exceptiontable, item.co_consts, *names, *counts]
        if kind is MethodType:
            return [item.__func__, item.__self__]
        if isinstance(item, ModuleType):
            return self._module(item)
        if isinstance(item, FunctionType | type) and self._is_installed(item):
            return [item.__module__, item.__qualname__]
        if isinstance(item, FunctionType):
            return self._function(item)
        if isinstance(item, type):
            return [item.__name__, kind, item.__bases__, _namespace(item)]
        return self._object(item)

    def _is_installed(self, item: Any) -> bool:
        """Says whether its name identifies it. That is not so for a closure that a package made, such as a wrapper."""
        module = sys.modules.get(item.__module__)
        if is_local(module):
            self._draws_on(module)
            return False
        if isinstance(item, type):
            # A class that a package made for the user, such as by make_dataclass, may claim to be the package's.
            return not item.__flags__ & _HEAP_TYPE or _lookup(module, item.__qualname__) is item
        return _lookup(module, item.__qualname__) is item

    def _draws_on(self, module: ModuleType | None) -> None:
        if module is not None and sys.modules.get(module.__name__) is module and not _compiled(module):
            self.modules[module.__name__] = module

    def _module(self, module: ModuleType) -> list[Any]:
        if not is_local(module):
            return [module.__name__]
        self._draws_on(module)
        return [compiled.read_bytes()] if (compiled := _compiled(module)) else [_namespace(module)]

    def _function(self, function: FunctionType) -> list[Any]:
        parts: list[Any] = [function.__code__, function.__defaults__, function.__kwdefaults__, function.__closure__]
        parts.append(_namespace(function))
        if library := library_of(function):
            return [*parts, library]
        for code in _codes(function.__code__):
            self._whole &= _UNTRACEABLE_ATTRIBUTES.isdisjoint(code.co_names)
            steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
            for position, step in enumerate(steps):
                if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                    self._whole &= step.argval not in _UNTRACEABLE
                    parts.append(function.__globals__.get(step.argval))
                elif step.opname == "IMPORT_NAME":
                    level, names = (before.argval for before in steps[position - 2 : position])
                    name = resolve_name("." * level + step.argval, function.__globals__.get("__package__"))
                    parts += self._import(name, names or ())
        return parts

    def _import(self, name: str, members: tuple[str, ...]) -> list[ModuleType]:
        """Makes an import of the user's own modules now, rather than at the first call."""
        top = name.partition(".")[0]
        if not (is_local(sys.modules[top]) if top in sys.modules else local_root(top)):
            return []
        importlib.__import__(name, fromlist=members)
        parents = [name.rsplit(".", cut)[0] for cut in range(name.count(".") + 1)]
        found = {key: sys.modules[key] for key in [*parents, *(f"{name}.{m}" for m in members)] if key in sys.modules}
        self.imported.update(found)
        return list(found.values())

    def _object(self, item: Any) -> list[Any]:
        kind = type(item)
        if item is np.random.mtrand._rand:  # seeded anew in each process, and held by every scipy.stats distribution
            return []
        if kind is cached_property:
            return [item.func]
        if kind.__module__.startswith("numba.") and hasattr(item, "py_func"):
            return [item.py_func, repr(item.targetoptions)]  # its pickle holds a random id
        reducer = cloudpickle.Pickler.dispatch_table.get(kind) or copyreg.dispatch_table.get(kind)
        reduced = reducer(item) if reducer else item.__reduce_ex__(4)
        if not isinstance(reduced, str):
            return [list(part) if isinstance(part, Iterator) else part for part in reduced]
        # It is pickled by name, as a cached or a compiled function is.
        if hasattr(item, "__wrapped__"):
            return [reduced, item.__wrapped__]
        module = sys.modules.get(getattr(item, "__module__", None) or kind.__module__)
        self._whole &= kind is BuiltinFunctionType or not is_local(module) or bool(module and _compiled(module))
        return [reduced, module]


def _namespace(item: Any) -> dict[str, Any]:
    return {name: value for name, value in sorted(vars(item).items()) if name not in _BOOKKEEPING}


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _lookup(module: ModuleType | None, qualified: str) -> Any:
    return reduce(lambda parent, name: getattr(parent, name, None), qualified.split("."), module)


def _compiled(module: ModuleType) -> Path | None:
    """Returns the file of an extension module, and None for any other module."""
    path = Path(vars(module).get("__file__") or "")
    return path if path.suffix in (".so", ".pyd") else None
