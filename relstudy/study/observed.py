"""In place of a criterion of failure, `statistics` has the outputs that it describes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from relstudy.errors import Mistake, nearest
from relstudy.formula import Formula
from relstudy.models.observed import NO_RESULT, RESULT
from relstudy.models.source import SourceSettings
from relstudy.study import checking, failure, points, resolving, schema


def is_observing(label: str, raw: Any) -> bool:
    return isinstance(raw, Mapping) and (raw.get("kind") or label) == "statistics"


class ObservedCriterion(failure.Criterion):
    """It keeps the formulas of `g` or the response only if those are asked for, and never a threshold."""

    def __init__(
        self,
        tables: Mapping[str, schema.Failure],
        define: Mapping[str, Formula],
        source: type[SourceSettings] | None,
        first: points.Point,
        key: str,
        raw: Mapping[str, Any],
    ) -> None:
        """`key` and `raw` are the name and the table of the method."""
        from relstudy.estimators.statistics import AskedOutputs  # methods are imported only when used

        self._key = key
        with first.points.findings.under(key):
            names = checking.validated(AskedOutputs, resolving.part(raw, ["of"]), None).of
            self._read(tables, define, source, first, names)
            return
        raise checking.Reported

    def _read(
        self,
        tables: Mapping[str, schema.Failure],
        define: Mapping[str, Formula],
        source: type[SourceSettings] | None,
        first: points.Point,
        names: tuple[str, ...],
    ) -> None:
        saying = [keys for keys in tables.values() if keys.g is not None or keys.response is not None]
        g = saying[-1].g if saying else None
        response = saying[-1].response if saying else source.default_response if source else None
        if not (names or saying or source):
            raise Mistake("is missing", "Name what to describe, or give g or response in [model].", "of")
        has_response = g is None and bool(response or any(keys.threshold is not None for keys in tables.values()))
        word = "response" if has_response else "g"
        meant = {mode: f"g.{mode}" for mode in g} if isinstance(g, dict) else {}
        meant |= {name: name for name in meant.values()}
        if saying or response:
            meant[word] = RESULT
        elif source and names in (("g",), ("response",)):  # which may be the source's unnamed result
            meant[names[0]] = RESULT
        label = response.strip() if response and response.strip().isidentifier() else word
        observed = [(name, name if name in define else meant.get(name, name)) for name in names] or [(label, RESULT)]
        asked = {name for _, name in observed}
        if is_named := asked.isdisjoint({RESULT, *meant.values()}):
            tables = {"model": schema.Failure(g=NO_RESULT[0])}
        else:
            tables = {
                name: keys.model_copy(update={"threshold": 0 if has_response else None})
                for name, keys in tables.items()
            }
        with first.points.findings.under():
            super().__init__(tables, define, source, first)
            self.thresholds, self._is_named = None, is_named
            self._asked = sorted(asked - {RESULT, *meant.values()})
            uses = {*self.formulas.reads, *dict(self.formulas.definitions), *self._asked}
            self._adopt(replace(self.formulas, observed=tuple(observed)), uses)
            return
        raise checking.Reported

    def check(self, resolved: resolving.ResolvedPoint, findings: checking.Findings) -> bool:
        source, values = resolved.source, resolved.point.values
        outputs = {} if source is None else source.outputs
        known = [*(outputs or ()), *self._define, *resolved.shapes]
        found = []
        for name in self._asked:
            if isinstance(values.get(name), str):
                found.append(Mistake(f"names {name}, which is text", "Name something that has a number."))
            elif outputs is not None and name not in known and not (source and name in source.withheld):
                found.append(Mistake(f"names {name!r:.60}, which the model does not have", nearest(name, known)))
        if source and self._is_named and resolved.shapes.keys() >= set(self.formulas.reads):
            found.append(Mistake("names nothing that the model computes", "Add one of its outputs."))
        for mistake in found:
            findings.add(mistake, f"{self._key}.of")
        return not found and super().check(resolved, findings)
