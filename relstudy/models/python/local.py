"""This module tells the user's own code from Python's and that of installed packages."""

import os
import sys
import sysconfig
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import FunctionType, ModuleType

_LIBRARIES = [
    Path(os.path.realpath(folder))
    for folder in (
        str(Path(__file__).parents[2]),
        *map(sysconfig.get_path, ("stdlib", "platstdlib", "purelib", "platlib")),
    )
]


@cache
def is_local_file(name: str) -> bool:
    path = Path(os.path.realpath(name))
    if name.startswith("<frozen") or path.suffix == ".pyx" or {"site-packages", "dist-packages"} & set(path.parts):
        return False
    return not any(path.is_relative_to(library) for library in _LIBRARIES)


def is_local(module: ModuleType | None) -> bool:
    """Says whether a module is the user's own. So is a script, a notebook, or one that cannot be imported by name."""
    if module is None or module.__name__ == "__main__" or sys.modules.get(module.__name__) is not module:
        return True
    if places := _places(vars(module).get("__file__"), vars(module).get("__path__")):
        return is_local_file(places[0])
    # Built-in modules have no file, nor have those that a compiled package makes for itself.
    top = module.__name__.partition(".")[0]
    return top not in sys.stdlib_module_names and (top == module.__name__ or is_local(sys.modules.get(top)))


def library_of(function: FunctionType) -> ModuleType | None:
    """Returns the installed module that holds a function's code, even for a wrapper that took the user's names."""
    module = sys.modules.get(function.__globals__.get("__name__", ""))
    return None if is_local(module) or vars(module) is not function.__globals__ else module


def local_root(name: str) -> Path | None:
    """Returns the folder from which this process would import a top-level module, if that is the user's own."""
    try:
        spec = None if name in sys.builtin_module_names else find_spec(name)
    except (ImportError, ValueError):
        return None
    if spec is None:
        return None
    places = list(spec.submodule_search_locations or ()) or _places(spec.origin if spec.has_location else None, None)
    return Path(os.path.abspath(places[0])).parent if places and is_local_file(places[0]) else None


def _places(file: str | None, folders: list[str] | None) -> list[str]:
    return [file] if file else list(folders or ())
