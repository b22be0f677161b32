"""This module loads the user's function from a bundle, in the process that will call it."""

import pickle
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import FunctionType, ModuleType

from relstudy.errors import CellError, nearest
from relstudy.models import files
from relstudy.models.python.calling import Caller, explain

TREE = "tree"
"""This folder of a bundle holds the user's files, laid out as they are on the user's disk."""
PICKLE = "function.pickle"
REFUSAL = "refusal.txt"
"""This file stands in for the pickle, and says why there is none."""


@dataclass(frozen=True)
class Recipe:
    """A recipe says how to get the function from a bundle. Paths are relative to the bundle."""

    folder: str  # the study's folder
    hosted: bool
    """If true, the function needs a process of its own, for its working folder or its imports."""
    executables: tuple[str, ...] = ()
    file: str = ""
    """This is the model's file. It is empty for a function that was given to the API."""
    function: str = ""
    roots: tuple[str, ...] = ()
    """Its imports are looked for in these folders. The model's file is imported from the first."""

    def unpack(self, content: Mapping[str, bytes], place: Path) -> None:
        files.write(place, content, self.executables)
        (place / self.folder).mkdir(parents=True, exist_ok=True)

    def load(self, place: Path) -> Caller:
        """Runs the user's code, once `unpack` has put it there."""
        folder = str(place / self.folder)
        try:
            if not self.file:
                function, modules = pickle.loads((place / PICKLE).read_bytes())
                sys.modules.update(modules)
                return Caller(function)
            module = self._import(place)
        except (Exception, SystemExit) as error:
            raise CellError(f"Loading the model raised {explain(error, folder)}") from None
        function = module
        for name in self.function.split("."):
            if not callable(getattr(function, name, None)) and name == self.function.rpartition(".")[2]:
                known = [key for key, value in vars(module).items() if isinstance(value, FunctionType)]
                raise CellError(f"{Path(self.file).name} has no function {self.function!r}. {nearest(name, known)}")
            function = getattr(function, name, None)
        return Caller(function, folder)

    def _import(self, place: Path) -> ModuleType:
        path = place / self.file
        name = ".".join(path.relative_to(place / self.roots[0]).with_suffix("").parts)
        if self.hosted:
            sys.path[:0] = [str(place / root) for root in self.roots]
            if path.parent != place / self.roots[0]:
                return import_module(name)
        if not self.hosted or name in sys.modules:
            name = module_name(place)
        spec = spec_from_file_location(name, path)
        assert spec is not None and spec.loader is not None
        module = sys.modules[name] = module_from_spec(spec)
        spec.loader.exec_module(module)
        return module


def module_name(place: Path) -> str:
    """Returns a name that no other study's model has."""
    return place.name.replace("-", "_")
