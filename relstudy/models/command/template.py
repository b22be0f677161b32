"""This module fills `{{name}}`, `{{x[0]}}` and `{{name:10.3e}}` in arguments and input files."""

import codecs
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from relstudy.errors import Mistake, nearest
from relstudy.keys import keyed
from relstudy.models.samples import Invalid
from relstudy.problem import Shapes

WIDTH = 20
"""A number has at most this many characters. CalculiX, like other Fortran programs, drops any more."""

# Braces that do not start with a name, such as the C array {{1, 2}}, are the file's own.
_PLACEHOLDER = re.compile(r"\{\{[ \t]*((?:[^\W\d]|[^\x00-\x7f])[^{}\r\n]*?)[ \t]*\}\}")
_PARTS = re.compile(r"([^\s\[\]:]+?)\s*(?:\[\s*([0-9]+)\s*\])?\s*(?::(.*))?")
_WIDE = ((codecs.BOM_UTF16_LE, "utf-16-le"), (codecs.BOM_UTF16_BE, "utf-16-be"))


@keyed("Placeholder", "name", "index", "format", "line")
@dataclass(frozen=True)
class Placeholder:
    name: str
    index: int | None
    format: str
    line: int

    def check(self, shapes: Shapes, texts: Collection[str]) -> None:
        if self.name not in shapes:
            remedy = nearest(self.name, shapes)
            if not self.name.isidentifier():
                remedy = "A placeholder holds one name, not a formula."
            raise Mistake(f"{self.name!r} is neither a variable nor a parameter", remedy)
        if (size := shapes[self.name]) is None and self.index is not None:
            raise Mistake(f"{self.name} is not a vector", f"Write {{{{{self.name}}}}}.")
        if size is not None and (self.index is None or self.index >= size):
            remedy = f"Name one of them, from {{{{{self.name}[0]}}}} to {{{{{self.name}[{size - 1}]}}}}."
            raise Mistake(f"{self.name} has {size} components", remedy)
        try:
            format("" if self.name in texts else 1 if self.format.endswith("d") else 1.0, self.format)
        except ValueError:
            remedy = "Write one such as 10.3e, .4f or 5d for a number, or 8s for text."
            raise Mistake(f"{self.format!r} is not a format for {self.name}", remedy) from None

    def text(self, sample: Mapping[str, Any], parameters: Collection[str]) -> str:
        value = sample[self.name] if self.index is None else float(sample[self.name][self.index])
        if isinstance(value, str):
            return format(value, self.format)
        if self.format.endswith("d"):
            if not value.is_integer():
                raise Invalid(f"{self.name} is not a whole number, which the format {self.format!r} needs")
            return format(int(value), self.format)
        if self.format:
            return format(value, self.format)
        # A parameter may count things, such as elements, and then the program reads an integer.
        if self.name in parameters and value.is_integer() and abs(value) < 2**31:
            return str(int(value))
        return spell(value)


def spell(value: float) -> str:
    """Writes as many of a number's digits as fit in `WIDTH` characters, which is at least 13."""
    text, digits = repr(value), 16
    while len(text) > WIDTH:
        text, digits = format(value, f"#.{digits}g"), digits - 1
    return text


@keyed("Template", "parts", "codec")
@dataclass(frozen=True)
class Template:
    """A template is text, cut at its placeholders."""

    parts: tuple[str | Placeholder, ...]
    codec: str = "utf-8"

    @classmethod
    def of_text(cls, text: str, names: Collection[str], codec: str = "utf-8") -> "Template":
        parts: list[str | Placeholder] = []
        line = 1
        for position, piece in enumerate(_PLACEHOLDER.split(text)):
            line += piece.count("\n")
            parts.append(_placeholder(_recoded(piece, names), line) if position % 2 else piece)
        return cls(tuple(parts), codec)

    @classmethod
    def of_file(cls, content: bytes, names: Collection[str]) -> "Template":
        """Parses a file, and keeps every byte outside the placeholders, whatever the encoding and the line endings."""
        codec = next((codec for mark, codec in _WIDE if content.startswith(mark)), "utf-8")
        if codec == "utf-8" and b"{\0{\0" in content:
            codec = "utf-16-be" if content.index(b"{\0{\0") % 2 else "utf-16-le"
        try:
            return cls.of_text(content.decode(codec, _errors(codec)), names, codec)
        except UnicodeDecodeError:
            raise Mistake("is not text", "List it under files, which are copied as they are.") from None

    @property
    def placeholders(self) -> list[Placeholder]:
        return [part for part in self.parts if isinstance(part, Placeholder)]

    def fill(self, sample: Mapping[str, Any], parameters: Collection[str]) -> str:
        return "".join(part if isinstance(part, str) else part.text(sample, parameters) for part in self.parts)

    def fill_file(self, sample: Mapping[str, Any], parameters: Collection[str]) -> bytes:
        return self.fill(sample, parameters).encode(self.codec, _errors(self.codec))


def _errors(codec: str) -> str:
    """Returns the error handler that lets what cannot be decoded be encoded back to the same bytes."""
    return "surrogateescape" if codec == "utf-8" else "surrogatepass"


def _placeholder(inside: str, line: int) -> Placeholder:
    if match := _PARTS.fullmatch(inside):
        return Placeholder(match[1], int(match[2]) if match[2] else None, match[3] or "", line)
    return Placeholder(inside, None, "", line)


def _recoded(inside: str, names: Collection[str]) -> str:
    """Decodes a placeholder from a file in an older encoding, with the encoding that makes it a name of the study."""
    raw = inside.encode(errors="surrogateescape")
    for codec in ("utf-8", "cp1252", "cp932", "cp1251", "cp1253", "gbk"):
        with suppress(UnicodeDecodeError):
            if _placeholder(raw.decode(codec), 0).name in names:
                return raw.decode(codec)
    return inside
