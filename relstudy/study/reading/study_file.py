"""This module reads a study's tables from a file or from Python values, and applies the command line's changes."""

import datetime
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from relstudy.errors import Mistake
from relstudy.study.reading.syntax import syntax_mistake
from relstudy.study.reading.text import read_up_to

MOST_BYTES = 20_000_000
_MOST_DEPTH = 20
_TOO_DEEP = Mistake(f"is nested more than {_MOST_DEPTH} deep", "No key of a study needs that; flatten it.")


def read_text(path: Path) -> str:
    try:
        return read_up_to(path, MOST_BYTES, "Move long tables of cases to a CSV file.")
    except FileNotFoundError:
        raise Mistake("no such file", "Check the path, or write a study with `relstudy new`.") from None
    except OSError as error:
        raise Mistake(f"cannot be read: {error.strerror}", "Give the path of a study file.") from None


def parse_text(text: str) -> dict[str, Any]:
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise _TOO_DEEP from None
    except ValueError as error:
        raise syntax_mistake(str(error), text) from None
    if not tables:
        raise Mistake("is empty", "Write a study to start from with `relstudy new`.")
    return dict(plain(tables))


def plain(raw: Any, depth: int = 0) -> Any:
    """Returns a copy in the types that a study file can hold. Functions stay, and keys set to None are dropped."""
    if depth > _MOST_DEPTH:
        raise _TOO_DEEP
    if isinstance(raw, Mapping):
        return {str(key): plain(value, depth + 1) for key, value in raw.items() if value is not None}
    if isinstance(raw, list | tuple | range):
        return [plain(item, depth + 1) for item in raw]
    if isinstance(raw, os.PathLike):
        return os.fspath(raw)
    if hasattr(raw, "columns") and hasattr(raw, "to_dict"):
        return plain(raw.to_dict("list"), depth + 1)
    if hasattr(raw, "tolist") and not callable(raw):
        return plain(raw.tolist(), depth + 1)
    return plain(raw.to_numpy(), depth + 1) if hasattr(raw, "to_numpy") else raw


def as_text(tables: Mapping[str, Any]) -> str:
    """Writes the tables as a study file, with a name in place of what a file cannot hold."""

    def written(raw: Any) -> Any:
        if isinstance(raw, Mapping):
            return {key: written(value) for key, value in raw.items()}
        if isinstance(raw, list):
            return [written(item) for item in raw]
        if isinstance(raw, str | int | float | datetime.date):
            return raw
        return f"<{getattr(raw, '__qualname__', type(raw).__name__)}>"

    return tomli_w.dumps(written(tables))


def override(tables: dict[str, Any], assignment: str) -> None:
    """Applies `KEY=VALUE`. The value is TOML, or else text; a dotted key may quote its parts."""
    key, equals, text = assignment.partition("=")
    remedy = "Write it like --set methods.mc.samples=1e5."
    try:
        place = tomllib.loads(f"{key} = 0") if equals else {}
    except ValueError:
        place = {}
    if len(place) != 1:
        raise Mistake(f"cannot set {assignment!r:.80}", remedy, "--set")
    try:
        value = plain(tomllib.loads(f"value = {text}")["value"])
    except (ValueError, RecursionError):
        value = text.strip()
    while isinstance(inner := place[name := next(iter(place))], dict):
        tables, place = tables.setdefault(name, {}), inner
        if not isinstance(tables, dict):
            raise Mistake(f"cannot be set, since {name} is not a table", f"Set {name} as a whole.", key.strip())
    tables[name] = value
