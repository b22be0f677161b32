"""A section of the page is a list of these blocks and of tables. All their text is escaped when the page is made."""

from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

from markupsafe import Markup

from relstudy.report.table import Table


class Paragraph(NamedTuple):
    text: str
    quiet: bool = False


class Subheading(NamedTuple):
    text: str


class Statement(NamedTuple):
    """These sentences are set apart as the answer. The first stands out, and may have a line for each place."""

    sentences: list[str]


class Caution(NamedTuple):
    status: str
    source: str
    text: str
    where: str = ""


class Equation(NamedTuple):
    formula: Markup
    remark: str = ""


class Verbatim(NamedTuple):
    text: str


class Illustration(NamedTuple):
    title: str
    caption: str
    file: str
    svg: str
    """This is its file, in base64."""


class Signatures(NamedTuple):
    author: str


PageBlock: TypeAlias = (
    Paragraph | Subheading | Statement | Caution | Equation | Verbatim | Illustration | Signatures | Table
)


class Section(NamedTuple):
    anchor: str
    title: str
    blocks: list[PageBlock]


def section(anchor: str, title: str, blocks: Iterable[PageBlock]) -> list[Section]:
    """Returns the section, or none if it would be empty."""
    return [Section(anchor, title, found)] if (found := list(blocks)) else []
