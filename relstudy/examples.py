"""`relstudy new` writes the commented template, or a shipped study with the files that it names."""

import os
import shutil
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from relstudy.errors import UsageError, nearest

_PACKAGE = Path(__file__).parent
TEMPLATE = _PACKAGE / "study" / "template.toml"
# Building a wheel copies the checkout's studies/ into the package.
_FOLDER = _PACKAGE / "studies" if (_PACKAGE / "studies").is_dir() else _PACKAGE.parent / "studies"
_HOW_TO_GET = {
    "CalculiX": "its program ccx is not on the PATH. On Debian and Ubuntu, run `apt install calculix-ccx`",
    "OpenSeesPy": "it is not installed. Run `pip install openseespy`, which has a licence of its own",
}


class Example:
    def __init__(self, path: Path) -> None:
        self.path, self.name = path, path.stem
        self._tables = tomllib.loads(path.read_text("utf-8"))
        self.title: str = self._tables["title"]

    @property
    def companions(self) -> dict[Path, Path]:
        """Returns the files that the study names, by their paths from its folder."""
        patterns = (text.partition(":")[0] for text in _texts(self._tables))
        named = {path for path in _FOLDER.rglob("*.*") if "__pycache__" not in path.parts}
        found = {path for pattern in patterns if "." in pattern[1:] for path in named if path.match(pattern)}
        return {path.relative_to(_FOLDER): path for path in sorted(found)}

    @property
    def needs(self) -> str:
        """Names the other program that computes the model, if there is one."""
        model = self._tables["model"]
        if "ccx" in model.get("command", ()):
            return "CalculiX"
        script = model.get("python", "").partition(":")[0]
        return "OpenSeesPy" if script and "import openseespy" in (_FOLDER / script).read_text("utf-8") else ""

    @property
    def lack(self) -> str:
        """Says what must be installed before the example can run, if anything."""
        if not self.needs or (shutil.which("ccx") if self.needs == "CalculiX" else find_spec("openseespy")):
            return ""
        return f"This example needs {self.needs}, but {_HOW_TO_GET[self.needs]}."


def examples() -> list[Example]:
    return list(map(Example, sorted(_FOLDER.glob("*.toml"))))


def example(name: str) -> Example:
    """Raises `UsageError`."""
    paths = {path.stem: path for path in _FOLDER.glob("*.toml")}
    if path := paths.get(name.removesuffix(".toml")):
        return Example(path)
    begun = [known for known in sorted(paths) if name and name.lower() in known]
    guess = nearest(begun[0] if begun else name, paths)
    raise UsageError(f"There is no example {name!r:.60}. {guess} `relstudy new --list` describes them all.")


def write_study(file: Path, source: Path, companions: Mapping[Path, Path]) -> None:
    """Writes all of the files or none, and replaces nothing. Raises `UsageError`.

    A companion that is already there with the same content stays, since two examples may share it.
    """
    wanted, written, target = {file: source}, list[Path](), file
    try:
        for name, shipped in companions.items():
            if (target := file.parent / name) == file:
                raise UsageError(f"The example has a file of its own called {name}. Choose another name.")
            if not os.path.lexists(target):
                wanted[target] = shipped
            elif not (target.is_file() and target.read_bytes() == shipped.read_bytes()):
                cause = f"The example needs its own {name}, but {target} is another file, and is left as it is"
                raise UsageError(f"{cause}. Nothing was written. Write the example into another folder.")
        for target, shipped in wanted.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            with target.open("xb") as opened:
                written.append(target)
                opened.write(shipped.read_bytes())
    except OSError as error:
        for path in written:
            with suppress(OSError):
                path.unlink()
        raise UsageError(f"Cannot write {target}: {error.strerror}. Choose another name.") from None


def _texts(raw: Any) -> Iterator[str]:
    if isinstance(raw, str):
        yield raw
    elif isinstance(raw, dict | list):
        for item in raw.values() if isinstance(raw, dict) else raw:
            yield from _texts(item)
