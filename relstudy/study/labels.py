"""This module reads the tables `[report]`, `[units]` and `[descriptions]`, which no other part of a study sees."""

import datetime
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Annotated, Any

from pydantic import BeforeValidator, WithJsonSchema

from relstudy.errors import Mistake, Slip, nearest
from relstudy.settings import Settings
from relstudy.store.labels import Labels
from relstudy.study import checking
from relstudy.study.failure import Criterion
from relstudy.study.resolving import ResolvedPoint

TABLES = ("report", "units", "descriptions")
_EXAMPLES = {"units": 'width = "m"', "descriptions": 'width = "Width of the footing"'}
# These formulas have the unit of the one name in them.
_ONE_NAME = re.compile(r"(?:[-+(]|(?:abs|max|min|sum|mean)\()*(\w+(?:\[-?\d+\])?)\)*")


def _as_text(raw: Any) -> Any:
    """TOML has a type for dates, and a project is often known by its number."""
    return str(raw) if isinstance(raw, datetime.date | int) and not isinstance(raw, bool) else raw


_Text = Annotated[str, BeforeValidator(_as_text), WithJsonSchema({"type": ["string", "integer"]})]


class ReportTable(Settings):
    """What stands at the head of the report."""

    project: _Text = ""
    """The project that the calculation belongs to."""
    author: _Text = ""
    """Who made the calculation."""
    date: _Text = ""
    """The date of the calculation, as a date such as 2030-01-31 or as any text."""


class StudyLabels:
    def __init__(self, tables: Mapping[str, Any], findings: checking.Findings) -> None:
        self._findings = findings
        self._names: set[str] = set()
        report, texts = ReportTable(), {key: dict[str, str]() for key in _EXAMPLES}
        with findings.under("report"):
            table = checking.as_table(tables.get("report", {}), '[report] with project = "North bridge" below it')
            report = checking.validated(ReportTable, table, None)
        for key, example in _EXAMPLES.items():
            with findings.under(key):
                for name, raw in checking.as_table(tables.get(key, {}), f"[{key}] with {example} below it").items():
                    if isinstance(raw, str):
                        texts[key][name] = _encodable(" ".join(raw.split()))
                    else:
                        cause = f"must be text in quotes, got {raw!r:.60}"
                        findings.add(Mistake(cause, f"Write it like {example}.", name), key)
        signature = map(_encodable, (report.project, report.author, report.date))
        self.whole = Labels(texts["units"], texts["descriptions"], *signature)

    def check(self, tables: Mapping[str, Any], resolved: ResolvedPoint, criteria: Collection[Criterion]) -> None:
        """Finds the labels of names that the study lacks. Only a call could tell all outputs of a Python function."""
        points, source = resolved.point.points, resolved.source
        outputs = source.outputs if source else {}
        self._names = {*resolved.shapes, *points.names, *points.columns, *points.defined, *(outputs or ())}
        for criterion in criteria:
            self._names.update(criterion.formulas.reads)
        known = {*self._names, "g", "response", "threshold"}
        known.update(mode for criterion in criteria for mode in criterion.formulas.modes)
        known.update(["cost"] * ("cost" in tables.get("design", ())))
        if dynamics := tables["model"].get("dynamics"):
            known.update(["time", *dynamics["states"]])
        for key, table in {"units": self.whole.units, "descriptions": self.whole.descriptions}.items():
            for name in table:
                if name not in known and "_".join(name.split()) not in known and name.partition("[")[0] not in known:
                    remedy = nearest(name, filter(str.isidentifier, known))
                    if outputs is None:
                        found: Mistake = Slip("is no name that the study defines or reads", remedy, name)
                    else:
                        found = Mistake("is not a parameter, a variable or an output of the study", remedy, name)
                    self._findings.add(found, key)
        # A column of the cases is stored with underscores in place of its spaces.
        units, descriptions = (
            {"_".join(name.split()) if name in points.headings else name: text for name, text in table.items()}
            for table in (self.whole.units, self.whole.descriptions)
        )
        self.whole = replace(self.whole, units=units, descriptions=descriptions)

    def of_method(self, criterion: Criterion) -> Labels:
        """Returns the labels with the unit of this method's response or `g`."""
        formulas, labels = criterion.formulas, self.whole
        # A parameter may well be called g, and its unit is then not that of the limit state.
        words = [formulas.word, *["threshold"] * formulas.has_response]
        stated = [labels.unit(word) for word in words if word not in self._names]
        implied = labels.common_unit(formulas.modes or _lone_names(formulas.results))
        candidates = [*stated, implied] if criterion.table == "model" else [implied]
        return replace(labels, response_unit=next(filter(None, candidates), ""))


def _lone_names(formulas: Iterable[str]) -> list[str]:
    return [found[1] if (found := _ONE_NAME.fullmatch("".join(text.split()))) else "" for text in formulas]


def _encodable(text: str) -> str:
    """A command line in another encoding leaves characters that no file can hold."""
    return text.encode(errors="replace").decode()
