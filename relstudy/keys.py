"""A key is a hash of all that a piece of work depends on. It names the work's record, or seeds its random numbers.

The bytes that are hashed are a stored format. They come from values and stated tags, never from Python's own names, so
renaming or moving a class changes no user's numbers and orphans no finished work.
"""

import dataclasses
import hashlib
import inspect
import struct
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from pydantic import BaseModel

from relstudy.revisions import revisions_of

C = TypeVar("C", bound=type)
_DOUBLE = struct.Struct("<d").pack
_LITERALS = float, int, str, type(None)
_EXACT = 2**53  # a float holds every whole number up to this


class _Spelling(NamedTuple):
    tag: str
    fields: tuple[str, ...]
    later: dict[str, Any]  # the defaults of the fields that are not listed
    algorithms: tuple[str, ...]


_SPELLINGS: dict[type, _Spelling] = {}
HOLE: Any = object()
"""This stands for an item that a `KeyTemplate` is given later."""


def keyed(tag: str, *fields: str, algorithm: str = "") -> Callable[[C], C]:
    """States how a dataclass or a named tuple enters keys: by this tag and these fields, which must then never change.

    A field that is added later needs a default, and enters a key, by its name, only while it has another value. The key
    also follows the revision of the `algorithm` that gives the type its meaning. A subclass states its own tag.
    """

    def register(cls: C) -> C:
        later = {name: field.default for name, field in inspect.signature(cls).parameters.items() if name not in fields}
        if any(default is inspect.Parameter.empty for default in later.values()):
            raise TypeError(f"every field of {cls.__name__} must be listed in its key, or have a default")
        _SPELLINGS[cls] = _Spelling(tag, fields, later, (algorithm,) if algorithm else ())
        return cls

    return register


def digest(*parts: Any) -> bytes:
    """Hashes plain data, arrays, settings and `keyed` types. 5 and 5.0 hash alike, and a dict's order is ignored."""
    pieces: list[bytes] = []
    _spell_all(parts, pieces)
    return hashlib.sha256(b"".join(pieces)).digest()


class KeyTemplate:
    """A template gives the `digest` of these parts for many values of their holes, and spells the rest only once."""

    def __init__(self, *parts: Any) -> None:
        pieces: list[bytes] = []
        _spell_all(parts, pieces)
        self._form = b"".join(b"%b" if piece is HOLE else piece.replace(b"%", b"%%") for piece in pieces)

    def __call__(self, *items: Any) -> bytes:
        """The items fill the holes in order, and those of a dict in the order of its sorted keys."""
        return hashlib.sha256(self._form % tuple(map(_spelled, items))).digest()


def _spelled(item: Any) -> bytes:
    if type(item) is bytes:
        return b"b%d:%b" % (len(item), item)
    pieces: list[bytes] = []
    _spell_all([item], pieces)
    return b"".join(pieces[1:])  # without the head of the list


def as_literal(item: Any) -> str:
    """Writes lists, tuples and `keyed` types as text such as `Normal(center=10.0, sd=1.0)`, with exact floats.

    The distributions enter keys in this form, so the names of their listed fields are stored too.
    """
    if spelling := _SPELLINGS.get(type(item)):
        fields = []
        for name in (*spelling.fields, *_changed(item, spelling)) if spelling.later else spelling.fields:
            value = getattr(item, name)
            fields.append(f"{name}={value!r}" if type(value) in _LITERALS else f"{name}={as_literal(value)}")
        return f"{spelling.tag}({', '.join(fields)})"
    if isinstance(item, _LITERALS):
        return repr(item)
    if type(item) not in (list, tuple):
        raise _without_tag(item)
    inside = ", ".join(map(as_literal, item))
    return f"[{inside}]" if type(item) is list else f"({inside}{',' * (len(item) == 1)})"


def _changed(item: Any, spelling: _Spelling) -> dict[str, Any]:
    """Returns the later fields that are not at their defaults."""
    return {
        name: value
        for name, default in spelling.later.items()
        if (value := getattr(item, name)) is not default and digest(value) != digest(default)
    }


def _without_tag(item: Any) -> TypeError:
    return TypeError(f"cannot hash a {type(item).__name__}; if it is a dataclass, give it a tag with keys.keyed")


def _spell_all(items: Sequence[Any], out: list[bytes]) -> None:
    """The commonest types are spelled in the loop, which saves a small cell about a hundred calls."""
    out.append(b"l%d:" % len(items))
    for item in items:
        if isinstance(item, bytes):
            out += b"b%d:" % len(item), item
        elif isinstance(item, float) or (type(item) is int and -_EXACT <= item <= _EXACT):
            out += b"f", _DOUBLE(item + 0.0)  # adding zero turns -0.0 into 0.0
        elif isinstance(item, str):
            text = item.encode(errors="surrogatepass")
            out += b"s%d:" % len(text), text
        else:
            _spell(item, out)


def _spell(item: Any, out: list[bytes]) -> None:
    if spelling := _SPELLINGS.get(type(item)):
        added = spelling.later and _changed(item, spelling), revisions_of(spelling.algorithms)
        listed = [getattr(item, name) for name in spelling.fields]
        out.append(b"c")
        _spell_all([spelling.tag, *listed, *(added if any(added) else ())], out)
    elif isinstance(item, (tuple, list)):
        _spell_all(item, out)
    elif item is None or isinstance(item, bool):
        out.append(repr(item).encode())
    elif isinstance(item, int):
        out.append(b"f" + _DOUBLE(item) if abs(item) <= _EXACT else b"i%d:" % item)
    elif isinstance(item, dict):
        out.append(b"d")
        _spell_all(sorted(item.items()), out)
    elif isinstance(item, np.ndarray) and item.dtype != object:
        out += f"a{item.dtype.str}{item.shape}".encode(), item.tobytes()
    elif isinstance(item, np.generic):
        out.append(_spelled(item.item()))
    elif item is HOLE:
        out.append(item)
    elif isinstance(item, BaseModel):
        # The fields' names are the study's keys. Defaults are left out, so that a new setting changes no key.
        fields = type(item).__pydantic_fields__
        _spell({name: value for name, value in item if value != fields[name].default}, out)
    elif dataclasses.is_dataclass(item) and type(item).__module__.partition(".")[0] != __package__:
        # A user's own job needs no tag. Its class's name and all of its fields then stand in.
        out.append(b"c")
        _spell_all([type(item).__name__, *(getattr(item, field.name) for field in dataclasses.fields(item))], out)
    else:
        raise _without_tag(item)
