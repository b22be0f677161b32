"""Some mistakes have their cause in another part of the study. This module gives them a remedy that leads there."""

import re
from collections.abc import Collection, Iterable, Iterator

from relstudy.errors import Mistake
from relstudy.study.points import Points
from relstudy.study.slips.tables import TO_THE_TOP, is_misplaced


def traced(mistakes: Iterable[Mistake], points: Points, used: Collection[str]) -> Iterator[Mistake]:
    """A column of cases that mixes numbers and text is a mistake only if something uses it."""
    faults = points.doubts.faults
    blamed = {name: fault for name, fault in faults.items() if name in used}
    for mistake in mistakes:
        unknown = set(re.findall(r"'(\w+)'", mistake.cause)) - points.names.keys() - points.variables
        # Where a title was taken for the row of names, the names are the first cells of columns of mixed kind.
        if behind := [
            name
            for name in faults
            if re.search(rf"\b{re.escape(name)}(', which)? is the text", mistake.cause)
            or points.columns.get(name, [""])[0] in unknown
        ]:
            blamed |= {name: faults[name] for name in behind}
        else:
            yield Mistake(mistake.cause, _remedy(mistake, unknown, points), mistake.key, mistake.where)
    yield from (fault.under("cases.file") for fault in blamed.values())


def _remedy(mistake: Mistake, unknown: set[str], points: Points) -> str:
    for heading in points.headings:
        if not heading.isidentifier() and (word := re.match(r"\w+", heading)) and word[0] in unknown:
            return f"The cases have a column {heading!r:.80}, which no formula can use. Rename it to {word[0]}."
    if is_misplaced(mistake.key):
        return TO_THE_TOP if mistake.remedy.startswith("Use one of") else f"{mistake.remedy} {TO_THE_TOP}"
    return mistake.remedy
