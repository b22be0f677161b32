"""This module finds the local files that a model file imports, by reading its source rather than running it."""

import ast
import os
import warnings
from collections.abc import Iterator
from importlib.machinery import all_suffixes
from pathlib import Path

from relstudy.models import files
from relstudy.models.python.local import is_local_file, local_root


def parse(source: bytes, name: str) -> ast.Module:
    with warnings.catch_warnings(action="ignore"):
        return ast.parse(source, name)


def package_root(file: Path) -> Path:
    """Returns the folder above the packages that hold a file."""
    return next((folder for folder in file.parents if not (folder / "__init__.py").is_file()), file.parent)


class Imports:
    """This search follows every import, also those inside functions. Where in doubt it takes a file too many."""

    def __init__(self, roots: list[Path]) -> None:
        self.roots = list(dict.fromkeys(roots))
        self.far_roots: list[Path] = []
        """The code puts these folders on `sys.path` by their absolute paths."""
        self.beside: dict[Path, bytes] = {}
        """These files lie under the roots, and travel with the study."""
        self.elsewhere: set[Path] = set()
        """These user files lie on Python's own path, as in an editable install. Workers need their own copy."""
        self.texts: set[str] = set()
        """These are the strings in the files that travel. Some may name data."""
        self.model_texts: set[str] = set()
        """These leave out the strings of a file's main program, which may name what it makes of the results."""

    def follow(self, path: Path, travels: bool = True) -> None:
        if path in self.beside or (path in self.elsewhere and not travels):
            return
        source = files.read(path, "python")
        if travels:
            self.beside[path] = source
        else:
            self.elsewhere.add(path)
        try:
            nodes = list(ast.walk(parse(source, path.name)))
        except (SyntaxError, ValueError):  # a compiled module, or a mistake that shows if it is ever imported
            return
        if travels:
            self.texts.update(_texts(nodes))
            main = {inner for node in nodes if _is_main(node) for inner in ast.walk(node)}
            self.model_texts.update(_texts([node for node in nodes if node not in main]))
            self._note_search_path(nodes, path.parent)
        for level, name in _imported(nodes):
            if level:
                self.module(path.parents[min(level, len(path.parents)) - 1], name, travels)
            elif travels and name == "*":
                self.module(path.parent, name)
            elif not any([self.module(root, name) for root in list(self.roots)]):  # noqa: C419  (all roots count)
                for root in filter(None, [*self.far_roots, local_root(name.partition(".")[0])]):
                    self.module(root, name, travels=False)

    def _note_search_path(self, nodes: list[ast.AST], folder: Path) -> None:
        """Notes the folders that a file which touches `sys.path` may add: its parent folder, and any that it names."""
        if any(isinstance(node, ast.Attribute) and node.attr == "path" and _is_sys(node.value) for node in nodes):
            for text in ["..", *sorted(_texts(nodes))]:
                known = self.far_roots if os.path.isabs(os.path.expanduser(text)) else self.roots
                for root in (files.locate(folder, text), files.locate(folder.parent, text)):
                    if root not in known and os.path.isdir(root) and is_local_file(str(root)):
                        known.append(root)

    def module(self, root: Path, name: str, travels: bool = True) -> bool:
        """Follows a dotted name and the packages on its way. Returns whether there was any such file."""
        found = []
        for part in name.split("."):
            stems = [root / part, root / part / "__init__"]
            if part == "*":
                found += sorted(root.glob("*.py"))
            elif part:
                found += [path for stem in stems for end in all_suffixes() if (path := Path(f"{stem}{end}")).is_file()]
            root = root / part
        for path in found:
            self.follow(path, travels)
        return bool(found)


def _imported(nodes: list[ast.AST]) -> Iterator[tuple[int, str]]:
    """Yields the level and the dotted name of each import. A `*` stands for every module in a folder."""
    for node in nodes:
        match node:
            case ast.Import(names):
                yield from ((0, alias.name) for alias in names)
            case ast.ImportFrom(module, names, level):
                yield from ((level, f"{module}.{alias.name}" if module else alias.name) for alias in names)
            case ast.Call(ast.Name("import_module" | "__import__") | ast.Attribute(_, "import_module"), arguments):
                match arguments:
                    case [ast.Constant(str(name)), *_]:
                        yield len(name) - len(name.lstrip(".")), name.lstrip(".")
                    case [ast.JoinedStr([ast.Constant(str(start)), *_]), *_] if "." in start.lstrip("."):
                        yield 0, start.rpartition(".")[0] + ".*"
                    case _:
                        yield 0, "*"


def _is_main(node: ast.AST) -> bool:
    match node:
        case ast.If(ast.Compare(ast.Name("__name__"), [ast.Eq()]), orelse=[]):
            return True
    return False


def _is_sys(node: ast.expr) -> bool:
    return isinstance(node, ast.Name) and node.id == "sys"


def _texts(nodes: list[ast.AST]) -> set[str]:
    """Returns the strings that could be paths."""
    constants = [node.value for node in nodes if isinstance(node, ast.Constant)]
    return {text for text in constants if isinstance(text, str) and len(text) < 256 and text.isprintable()}
