"""This module puts a model, with all that it needs, into a bundle."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from relstudy.bundle import Bundle
from relstudy.errors import CellError, Mistake
from relstudy.keys import digest
from relstudy.models import files
from relstudy.models.python import calling, loading
from relstudy.models.python.imports import Imports, package_root, parse
from relstudy.models.python.runtime import runtime
from relstudy.models.python.signature import Signature


@dataclass(frozen=True)
class Packed:
    recipe: loading.Recipe
    bundle: Bundle
    identity: bytes
    signature: Signature


def pack_file(folder: Path, file: str, function: str, listed: tuple[str, ...], disk: files.Disk) -> Packed:
    """Packs a function in a file, with the local files that it imports and the data that it lists."""
    path = files.locate(folder, file)
    if not os.path.isfile(path):
        raise files.missing(path, file, "python")
    try:
        syntax = parse(files.read(path, "python"), file)
    except SyntaxError as error:
        raise Mistake(f"{file}, line {error.lineno}: {error.msg}", "Correct the Python code.", "python") from None
    root = package_root(path)
    data, in_place = _data(folder, listed, root, disk)
    imports = Imports([root, path.parent, folder])
    imports.follow(path)
    imports.module(root, ".".join(path.parent.relative_to(root).parts))
    for script in data:
        if script.suffix == ".py":
            imports.follow(script)
    named = _named_files(imports.model_texts) - {files.locate(folder, entry) for entry in listed}
    logs, edits = disk.sort_out({name: files.is_named_as_a_log(name) for name in named}, {*data, *in_place})
    data = {name: content for name, content in data.items() if name not in logs}
    in_place = [name for name in in_place if name not in logs]
    content = {**imports.beside, **data}
    # Where all is named by absolute paths, as scripts tend to do, the folder that they run in does not matter.
    home = root if all(map(os.path.isabs, [file, *listed])) else folder
    tree = _Tree([home, root, *(path.parent for path in content)])
    # In the caller's working folder, data that is not listed might be found, and then edited unnoticed.
    names_data = any(os.path.isfile(folder / text) for text in imports.texts if not os.path.isabs(text))
    recipe = loading.Recipe(
        tree.name(home),
        len(content) > 1 or bool(imports.elsewhere) or names_data,
        tree.executables(data),
        tree.name(path),
        function,
        tuple(dict.fromkeys(map(tree.name, [root, path.parent, home]))),
    )
    outside = files.checksum([*in_place, *sorted(imports.elsewhere)], "files")
    bundle = Bundle({**tree.named(content), "outside.sha256": outside + edits})
    try:
        signature = Signature.of_source(syntax, function) or runtime(recipe, bundle).signature()
    except CellError as error:
        raise Mistake(str(error), key="python") from None
    return Packed(recipe, bundle, digest(bundle.name, recipe.file, recipe.folder, function), signature)


def pack_function(folder: Path, function: Callable[..., Any], listed: tuple[str, ...], disk: files.Disk) -> Packed:
    """Packs a function as it is now, with the values and the user's modules that it refers to."""
    from relstudy.models.python import pickling
    from relstudy.models.python.fingerprint import Fingerprint

    data, in_place = _data(folder, listed, folder, disk)
    tree = _Tree([folder, *(path.parent for path in data)])
    fingerprint = Fingerprint(function)
    # Results that cannot be told apart from an earlier run's get a name that no run will ask for again.
    identity = digest(fingerprint.digest or os.urandom(32), tree.named(data), files.checksum(in_place, "files"))
    try:
        sent = {loading.PICKLE: pickling.dumps((function, fingerprint.imported), fingerprint.modules.values())}
    except Exception as error:
        remedy = "Create that object inside the function, put the function in a file, or run with workers=0."
        sent = {loading.REFUSAL: f"The function cannot be sent to workers: {error}. {remedy}".encode()}
    recipe = loading.Recipe(tree.name(folder), bool(data or fingerprint.imported), tree.executables(data))
    bundle = Bundle({**tree.named(data), **sent, "identity": identity})
    runtime(recipe, bundle).caller = calling.Caller(function)  # this process needs no copy
    return Packed(recipe, bundle, identity, Signature.of_function(function))


def _data(folder: Path, listed: tuple[str, ...], code: Path, disk: files.Disk) -> tuple[dict[Path, bytes], list[Path]]:
    """Returns the data that travels, and the files that are read in place.

    The latter are named by an absolute path outside the folders of the study and the code.
    """
    data: dict[Path, bytes] = {}
    in_place: list[Path] = []
    for entry in listed:
        for match, path in files.listed(folder, entry, "files", disk):
            if os.path.isabs(os.path.expanduser(entry)) and not any(map(match.is_relative_to, (folder, code))):
                in_place.append(path)
            else:
                data[path] = files.read(path, "files")
    return data, in_place


def _named_files(texts: Iterable[str]) -> set[Path]:
    """Returns the files that the code names by absolute paths, with those that it may yet write."""
    paths = {Path(os.path.normpath(path)) for path in map(os.path.expanduser, texts) if os.path.isabs(path)}
    return {
        path
        for path in paths
        if os.path.isfile(path) or (len(path.parts) > 2 and os.path.isdir(path.parent) and not os.path.exists(path))
        if files.may_be_an_input(path)
    }


class _Tree:
    """A tree names paths from the folders' common ancestor, so that `../data` stays where the model looks for it."""

    def __init__(self, folders: list[Path]) -> None:
        self._top = os.path.commonpath(folders)

    def name(self, path: Path) -> str:
        return str(PurePosixPath(loading.TREE, path.relative_to(self._top).as_posix()))

    def named(self, content: Mapping[Path, bytes]) -> dict[str, bytes]:
        return {self.name(path): data for path, data in content.items()}

    def executables(self, paths: Iterable[Path]) -> tuple[str, ...]:
        return tuple(self.name(path) for path in paths if files.is_executable(path))
