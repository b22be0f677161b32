"""This module reads `[evidence]`, and resolves its statements at any point."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from relstudy.errors import Mistake
from relstudy.estimators import KINDS, estimator_class
from relstudy.formula import Formula, definitions_behind, inputs_behind, parse
from relstudy.formula.margins import Condition, condition_of
from relstudy.models.evidence import Held, Measured, Statements
from relstudy.models.source import Source
from relstudy.plan import Estimator, Problem, Stream
from relstudy.problem import Shapes, Space, Values
from relstudy.settings import NUMERIC, Numbers, Settings, whole
from relstudy.study import checking, dates
from relstudy.study.points import Point, Points, Resolver
from relstudy.study.schema import FormulaText
from relstudy.timeline import PERIOD, Timeline

TABLE = "evidence"
_EXAMPLE = '{ holds = "R > 70" } or { measured = "loss", value = 2, sd = 0.2 }'
_PROBES = 200  # samples that tell a continuous quantity from a discrete one
_Periods = Annotated[int, PlainValidator(whole(0)), NUMERIC]


class EvidenceEntry(Settings):
    """One thing that is known of the structure: a condition that held, or a measurement."""

    holds: FormulaText | None = None
    """A condition that was seen to be true, such as `R - G > 70`. For a vector, it held in every component."""
    measured: FormulaText | None = None
    """The variable, formula or output that was measured."""
    value: Numbers | None = None
    """The reading. A list gives one for each component of a vector, or repeated readings of one number."""
    sd: Numbers | None = None
    """The standard deviation of a normal error that is added to each reading."""
    log_sd: Numbers | None = None
    """In place of `sd`: the standard deviation of the logarithm of a factor on each reading, whose median is 1."""
    t: _Periods | None = None
    """With [time], the period in which it was observed. 0 is before the first."""
    survived: _Periods | None = None
    """With [time], and by itself: the structure has stood through this many periods."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        given = [key for key in ("value", "sd", "log_sd") if getattr(self, key) is not None]
        if self.survived is not None:
            if others := sorted(self.model_fields_set - {"survived"}):
                raise Mistake("cannot be given beside survived", "Remove it, or make two entries.", others[0])
            return self
        if self.holds is not None and self.measured is not None:
            raise Mistake("has both holds and measured", "Make two entries of them.")
        if self.holds is None and self.measured is None:
            raise Mistake("does not say what was observed", f"Write it like {_EXAMPLE}.")
        if self.measured is None and given:
            raise Mistake("belongs to a measurement", "Remove it, or write measured in place of holds.", given[0])
        if self.measured is not None:
            self._check_reading(given)
        return self

    def _check_reading(self, given: list[str]) -> None:
        if self.value is None:
            raise Mistake("is missing", "Give what the instrument read.", "value")
        if len(given) < 2:
            raise Mistake("is missing", "Give the measurement's error as sd, or as log_sd for a factor.", "sd")
        if len(given) > 2:
            raise Mistake("has both sd and log_sd", "Keep one: sd for an added error, or log_sd for a factor.")
        errors, count = getattr(self, key := given[1]), np.size(self.value)
        if np.min(errors) <= 0:
            remedy = "Give the instrument's error. A variable that is known exactly is a constant."
            raise Mistake(f"must be positive, got {np.min(errors):g}", remedy, key)
        if np.size(errors) not in (1, count):
            raise Mistake(f"has {np.size(errors)} values for {count} readings", "Give one, or one for each.", key)
        if key == "log_sd" and np.min(self.value) <= 0:
            raise Mistake(f"must be positive beside log_sd, got {np.min(self.value):g}", "Use sd instead.", "value")

    def statement(self, name: str, define: Mapping[str, Formula]) -> Held | Measured:
        if self.measured is None:
            return Held(name, condition_of(self.holds or "", define))
        values, errors = np.broadcast_arrays(np.atleast_1d(self.value or 0.0), self.sd or self.log_sd or 0.0)
        return Measured(name, self.measured, tuple(values.tolist()), tuple(errors.tolist()), self.sd is None)


class EvidenceTable:
    def __init__(self, raw: Any, points: Points, define: Mapping[str, Formula]) -> None:
        self._points, self._define = points, define
        self._entries: dict[str, Resolver[EvidenceEntry]] = {}
        self._checked: dict[str, object] = {}
        self.tells_of_survival = False
        with points.findings.under(TABLE):
            for name, entry in checking.as_table(raw, f"[evidence] with proof = {_EXAMPLE} below it").items():
                self._entries[name] = Resolver(f"{TABLE}.{name}", partial(_entry, entry))
                self.tells_of_survival |= isinstance(entry, Mapping) and "survived" in entry

    def __bool__(self) -> bool:
        return bool(self._entries)

    def at(
        self, point: Point, space: Space, shapes: Shapes, source: Source | None, time: Timeline | None
    ) -> Statements | None:
        """Raises `Reported` if there is a mistake, which is then among the findings."""
        found: dict[int, list[Held | Measured]] = {}
        sound, survived, observed = 0, 0, set()
        for name, resolver in self._entries.items():
            if (entry := resolver.at(point)) is None:
                continue
            try:
                if entry.survived is not None:
                    survived = max(survived, dates.survived_periods(entry.survived, time))
                else:
                    alone = self.joined(
                        [statement := self._statement(name, entry, point, space, shapes, source)], point, shapes
                    )
                    reads = _reads(alone).union(source.reads if source and alone.needs_model else ())
                    found.setdefault(date := dates.date_of(entry.t, reads, time), []).append(statement)
                    observed |= {date} if time and (reads - {PERIOD}).intersection(time.changing) else set()
                sound += 1
            except Mistake as mistake:
                placed = mistake if mistake.key else mistake.under("measured" if entry.holds is None else "holds")
                self._points.findings.add(placed, f"{TABLE}.{name}", point.where if point.changes else "")
        if sound < len(self._entries):
            raise checking.Reported
        if not sound:
            return None
        whole = self.joined([each for date in sorted(found) for each in found[date]], point, shapes)
        if time is None:
            return whole
        dated = tuple((date, self.joined(found[date], point, shapes)) for date in sorted(found))
        return replace(whole, dates=dated, survived=survived, observed_draws=tuple(sorted(observed)))

    def joined(self, statements: list[Held | Measured], point: Point, shapes: Shapes) -> Statements:
        names = {name for each in statements for text in each.texts for name in parse(text).names}
        behind = definitions_behind(names, self._define)
        reads = inputs_behind(names, self._define)
        self._points.used.update(reads, behind)
        return Statements(
            tuple(each for each in statements if isinstance(each, Held)),
            tuple(each for each in statements if isinstance(each, Measured)),
            tuple((name, self._define[name].text) for name in behind),
            {name: point.values[name] for name in sorted(reads & point.values.keys())},
            needs_model=not reads <= shapes.keys(),
        )

    def _statement(
        self, name: str, entry: EvidenceEntry, point: Point, space: Space, shapes: Shapes, source: Source | None
    ) -> Held | Measured:
        formula, statement = parse(entry.holds or entry.measured or ""), entry.statement(name, self._define)
        alone, outputs = self.joined([statement], point, shapes), {} if source is None else source.outputs
        self._points.used.update(definitions_behind(formula.names, self._define))
        texts = [key for key, value in alone.parameters.items() if isinstance(value, str)]
        if self._checked.get(name) == (checked := (shapes, outputs, np.size(entry.value or 0), texts)):
            return statement
        if outputs is not None or not alone.needs_model:
            known = {**shapes, **(outputs or {})}
            for defined in definitions_behind(formula.names, self._define):
                known[defined] = self._define[defined].shape(known, point.values)
            size = formula.shape(known, point.values)
            if isinstance(statement, Measured) and size not in (None, len(statement.values)):
                cause = f"must have one value for each of the {size} components, got {len(statement.values)}"
                raise Mistake(cause, "Give them as a list, or measure one component, such as x[0].", "value")
        if not alone.needs_model and alone.parameters.keys() >= _reads(alone):
            raise Mistake("reads nothing that is random", "Write it in terms of the variables or the model's outputs.")
        if isinstance(statement, Held):
            _check_condition(statement.condition, alone, space)
        self._checked[name] = checked
        return statement


def _entry(raw: Any, point: Point) -> EvidenceEntry:
    return checking.validated(EvidenceEntry, checking.as_table(raw, _EXAMPLE), point)


def _reads(statements: Statements) -> set[str]:
    texts = [text for each in statements.held + statements.measured for text in each.texts]
    names = {name for text in [*texts, *dict(statements.definitions).values()] for name in parse(text).names}
    return names - dict(statements.definitions).keys()


def _check_condition(condition: Condition, statements: Statements, space: Space) -> None:
    """An equality needs a discrete quantity, and a formula without a comparison must be 1 or 0."""
    doubtful = [leaf for leaf in condition.leaves() if leaf.word in ("==", "!=", "true", "false")]
    known: Values = {}
    if doubtful:
        known = statements.known(space.values(Stream.named("probes").generator().standard_normal((space.dim, _PROBES))))
    for leaf in doubtful:
        formula = parse(leaf.text)
        values = np.ravel(formula.evaluate(known)) if known.keys() >= formula.names else None
        if leaf.word in ("true", "false"):
            if values is None or not np.isin(values[np.isfinite(values)], (0, 1)).all():
                raise Mistake("is not a condition", 'Write a comparison, such as "R - G > 70".')
        elif values is not None and values.all() and len(np.unique(values[values % 1 != 0])) > 0.9 * _PROBES:
            remedy = (
                'For a reading, write { measured = "...", value = ..., sd = ... } with the error of the instrument.'
            )
            raise Mistake("uses == or != on a continuous quantity, which never equals a given value exactly", remedy)


def refusals(estimator: Estimator, problem: Problem) -> Iterator[Mistake]:
    """Yields the mistake of a method that cannot take the problem's evidence."""
    if (evidence := problem.evidence) and not estimator.takes(evidence):
        able = ", ".join(kind for kind in KINDS if estimator_class(kind).takes(evidence))
        what = "measurements" if "holds" in estimator.takes_evidence else "[evidence]"
        yield Mistake(
            f"cannot take {what}", f"Use one of: {able}. Or give it evidence = false, to ignore the evidence."
        )
