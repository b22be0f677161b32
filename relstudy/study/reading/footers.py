"""People put a column's mean and other statistics below it. Read as values, those would narrow or distort the data."""

import math
import re
import statistics
from collections.abc import Callable, Iterator, Sequence

from relstudy.errors import Mistake, Slip
from relstudy.study.reading.numerals import read_numeral
from relstudy.study.reading.rows import Row

Statistic = Callable[[Sequence[float]], float]

MEANS = "averages?|avg|means?|mittel(wert)?|durchschnitt|moyenne|m[eé]dia|promedio|ø"
TOTALS = "(grand )?(totals?|totale|totaal|sum|summe|gesamt|somme|suma|合計|計)"
"""These patterns match the labels of such rows, below a column and below a table of cases alike."""
_STATISTICS: dict[str, Statistic] = {
    f"((overall|sample|arithmetic) )?({MEANS}|平均値?)": statistics.fmean,
    r"median": statistics.median,
    TOTALS: math.fsum,
    r"min(imum)?": min,
    r"max(imum)?": max,
    r"n|count|number|anzahl": len,
    r"s|(sample )?(sd|st\.? ?d(ev)?|standard ?(deviation|dev|abweichung))|標準偏差": statistics.stdev,
}
_OTHERS = r"c\.? ?o\.? ?v|cv|v|coeff\w*|varia\w*|characteristic|fractile|quantile|percentile|range|design"
LAST_ROWS = 8  # among which a statistic is suspected
_MOVE = "Move such rows out of the column."


def _label(words: str) -> re.Pattern[str]:
    """A label starts with one of the words, and does not go on with a number as a specimen's name does."""
    return re.compile(rf"({words})(?![\w-]|\W*\d+$)", re.IGNORECASE)


_ANY = _label("|".join([*_STATISTICS, _OTHERS]))


class Footer:
    """This finds the statistics among the rows of one column."""

    def __init__(self, body: list[Row], place: int, name: str) -> None:
        self._body, self._place, self._name = body, place, name
        self._labels = [(at, cell) for at, row in enumerate(body) for cell in row.cells if _ANY.match(cell)]

    def candidates(self) -> Iterator[tuple[int, str, Statistic]]:
        """Yields the first row that names each statistic. A letter that recurs is something else, such as a bearing."""
        for words, statistic in _STATISTICS.items():
            pattern = _label(words)
            named = [
                (at, cell) for at, cell in self._labels if pattern.match(cell) and self._body[at].cell(self._place)
            ]
            once = [label for _, label in named].count
            for at, label in named[:1]:
                if at > 1 and (len(label) > 1 or once(label) == 1):
                    yield at, label, statistic

    def left_out(self, start: int, label: str) -> Slip:
        """Returns the warning for a footer that starts at this row. Raises `Mistake` if further values follow."""
        cause = f"row {self._body[start].number} ({label!r:.40}) sums up the values above it in column {self._name!r}"
        labelled = {at for at, _ in self._labels}
        for at, row in enumerate(self._body[start:], start):
            if at not in labelled and read_numeral(row.cell(self._place)):
                raise Mistake(f"{cause}, but row {row.number} holds a further value", _MOVE)
        return Slip(f"{cause}, so it is left out, like all below it", _MOVE)

    def doubts(self, values: list[float], end: int) -> Iterator[Slip]:
        """Warns of one of the last values that has either the label of a statistic, or its value and place."""
        body = self._body[:end]
        named = [at for at, cell in self._labels if len(cell) > 1 and at < end and body[at].cell(self._place)]
        suspects = named[:1] if named and named[0] >= max(end - LAST_ROWS, 2) else []
        filled = [at for at, row in enumerate(body) if row.cell(self._place)]
        for count in range(max(len(values) - LAST_ROWS, 3), len(values)):
            row, before = body[filled[count]], body[filled[count - 1]]
            apart = row.number > before.number + 1 and before.number == body[filled[count - 2]].number + 1
            if (apart or row.width < min(before.width, body[0].width)) and holds(values[: count + 1], statistics.fmean):
                suspects.append(filled[count])
        for at in sorted(suspects)[:1]:
            cause = f"row {body[at].number} looks like a statistic of column {self._name!r}, but is read as a value"
            yield Slip(cause, "If it is one, move it and any other such row out of the column.")


def holds(values: Sequence[float], statistic: Statistic) -> bool:
    """Says whether the last value is this statistic of the others, as far as its digits show."""
    *above, shown = values
    return len(above) > 1 and math.isclose(shown, statistic(above), rel_tol=1e-3, abs_tol=rounding_of(shown))


def rounding_of(shown: float) -> float:
    """Returns how far a number may lie from one that is shown with these decimals."""
    return 0.501 * 10.0 ** -len(f"{shown:.12g}".partition(".")[2])
