"""This module writes a report's files, and replaces or removes only those that an earlier report wrote."""

import hashlib
import os
from collections.abc import Sequence
from itertools import count
from pathlib import Path

from relstudy.errors import UsageError
from relstudy.report.figures import Picture
from relstudy.system.windows import literal
from relstudy.system.writing import write_whole

PAGE = "report.html"
FIGURES = "figures"
SIGNATURE = '<meta name="generator" content="relstudy">'
_LEDGER = ".relstudy-figures"
"""This file lists the hash and name of each figure written. A figure edited or renamed since is the user's."""
_PATIENCE = 5.0  # seconds for which a report waits for another program to close a file


def refuse_foreign(folder: Path) -> None:
    page, figures = folder / PAGE, folder / FIGURES
    if os.path.lexists(page) and not (page.is_file() and SIGNATURE.encode() in page.read_bytes()[:500]):
        raise UsageError(f"{page} was not written by relstudy, and is left as it is. Move it away.")
    if os.path.lexists(figures) and not figures.is_dir():
        raise UsageError(f"{figures} is not a folder, and is left as it is. Move it away.")


def write_figures(folder: Path, pictures: Sequence[Picture]) -> list[str]:
    """Returns the names of their files, without the suffix. A name that is taken gets a number."""
    folder = literal(folder / FIGURES)
    folder.mkdir(exist_ok=True)
    ledger = folder / _LEDGER
    before = set(ledger.read_text("utf-8", "replace").splitlines()) if ledger.exists() else set()
    listed = {line.partition(" ")[2] for line in before}
    found = list(folder.iterdir())
    files = [path for path in found if path.name in listed and path.is_file() and not path.is_symlink()]
    own = {path.name for path in files if _entry(path.name, path.read_bytes()) in before}
    taken = {path.stem.casefold() for path in found if path.name not in own and path.suffix.lower() in (".png", ".svg")}
    names, contents = [], {}
    for picture in pictures:
        candidates = (picture.name + f"-{n}" * (n > 1) for n in count(1))
        names.append(name := next(name for name in candidates if name.casefold() not in taken))
        taken.add(name.casefold())
        contents.update({f"{name}.png": picture.png, f"{name}.svg": picture.svg})
    after = {_entry(*item) for item in contents.items()}
    # With both old and new in the ledger, an interrupted report leaves no file unaccounted for.
    replace(ledger, "\n".join(sorted(before | after)).encode())
    for name, content in contents.items():
        replace(folder / name, content)
    for name in own - contents.keys():
        (folder / name).unlink(missing_ok=True)
    replace(ledger, "\n".join(sorted(after)).encode())
    return names


def _entry(name: str, content: bytes) -> str:
    return f"{hashlib.sha256(content).hexdigest()} {name}"


def replace(path: Path, content: bytes) -> None:
    write_whole(path, content, _PATIENCE)
