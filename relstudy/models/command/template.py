"""This module fills `{{name}}`, `{{x[0]}}` and `{{name:10.3e}}` in arguments and input files."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from relstudy.errors import Mistake, nearest
from relstudy.keys import keyed
from relstudy.models.command import numerals
from relstudy.models.command.reading import WIDE_CODECS
from relstudy.models.samples import Invalid
from relstudy.problem import Shapes

# Braces that do not start with a name, such as the C array {{1, 2}}, are the file's own.
_PLACEHOLDER = re.compile(r"\{\{[ \t]*((?:[^\W\d]|[^\x00-\x7f])[^{}\r\n]*?)[ \t]*\}\}")
_PARTS = re.compile(r"([^\s\[\]:]+?)\s*(?:\[\s*([0-9]+)\s*\])?\s*(?::(.*))?")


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

    def value(self, sample: Mapping[str, Any]) -> Any:
        return sample[self.name] if self.index is None else float(sample[self.name][self.index])

    def text(self, sample: Mapping[str, Any], parameters: Collection[str]) -> str:
        value = self.value(sample)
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
        return numerals.spell(value, numerals.WIDTH if value < 0 else numerals.WIDTH - 1)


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
        codec = WIDE_CODECS.get(content[:2], "utf-8")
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
        pieces = [part if isinstance(part, str) else part.text(sample, parameters) for part in self.parts]
        for at, found, before in self._signed(sample):
            if joined := numerals.join_signs(before, pieces[at], found.format):
                holder = at - 1 if pieces[at - 1].strip() else at - 2
                pieces[holder], pieces[at] = pieces[holder].rstrip()[:-1], joined
        return "".join(pieces)

    def has_signs(self, texts: Collection[str]) -> bool:
        """Says whether a sign may stand before a number, given the names of the text parameters."""
        return any(self._signed({found.name: "-" if found.name in texts else 0.0 for found in self.placeholders}))

    def needs_care(self, sample: Mapping[str, Any], parameters: Collection[str]) -> bool:
        """Says whether a sign stands before a number that has one too, or that would fill the field by itself."""
        return any(
            numerals.join_signs(before, found.text(sample, parameters), found.format)
            or (not found.format and numerals.fills_the_field(found.value(sample)))
            for _, found, before in self._signed(sample)
        )

    def _signed(self, sample: Mapping[str, Any]) -> Iterator[tuple[int, Placeholder, str]]:
        """Yields each number that follows a sign, with its position and the text that ends in the sign."""
        for at, found, previous, between in self._near_signs:
            lead = "\n" if previous is None else sample[previous.name]
            before = (lead if isinstance(lead, str) else "0") + between
            if not isinstance(sample[found.name], str) and numerals.ends_in_sign(before):
                yield at, found, before

    @cached_property
    def _near_signs(self) -> list[tuple[int, Placeholder, Placeholder | None, str]]:
        """These placeholders follow a sign, or another placeholder, which may be a text that ends in one."""
        found, texts = self.placeholders, [part for part in self.parts if isinstance(part, str)]
        return [
            (2 * at + 1, found[at], found[at - 1] if at else None, text[-numerals.CONTEXT :])
            for at, text in enumerate(texts[:-1])
            if text.rstrip(" \t")[-1:] in ("-", "+", "")
        ]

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
