"""An entry of `[variables]` may do more than name a distribution: it may be a field, or be conditional on others."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import PrivateAttr

from relstudy.errors import Mistake, Slip, under
from relstudy.formula import names_in, parse
from relstudy.problem import Shapes
from relstudy.settings import Value, to_number, to_value
from relstudy.variables import families
from relstudy.variables.conditional.law import PARAMS, Conditional, Term
from relstudy.variables.dependence import ConditionalLaw
from relstudy.variables.fields.elsewhere import Elsewhere
from relstudy.variables.fields.settings import FieldSettings, MeasuredSettings, Measurements
from relstudy.variables.marginals import Marginal, Normal
from relstudy.variables.scope import VariableScope
from relstudy.variables.settings import NUMBER_KEYS, TABLE_KEYS, ComponentRun, VariableSettings, by_component

_STAND_IN = 1.0  # takes the place of a formula of parents while the keys are checked


class VariableEntry(VariableSettings):
    """A random variable, a vector or a field. A list gives one number per component. Formulas may read variables."""

    field: FieldSettings | None = None
    """Makes the variable a random field, with one component at each place."""
    measured: MeasuredSettings | None = None
    """Conditions a field on measurements."""
    _measurements: Measurements | None = PrivateAttr(None)
    _axes: tuple[str, ...] = PrivateAttr(())

    @property
    def axes(self) -> tuple[str, ...]:
        """Each axis of a field is called as it was written, or else by its number."""
        return self._axes

    @property
    def measurements(self) -> Measurements:
        assert self.field is not None
        return self._measurements or Measurements.none(self.field)

    @property
    def slips(self) -> tuple[Slip, ...]:
        return self._measurements.slips if self._measurements else ()

    def finish(self, table: Mapping[str, Any], scope: VariableScope) -> None:
        """Works out what needs the formulas as they were written in the table."""
        if self.field is None:
            if self.measured:
                raise Mistake("applies only to a field", "Add field. To fit a distribution, give data.", "measured")
            return
        at = table["field"]["at"]
        written = at if isinstance(at, list | tuple) and len(at) == len(self.field.at) else [at]
        self._axes = tuple(raw.strip() if isinstance(raw, str) else f"axis {k}" for k, raw in enumerate(written, 1))
        if self.is_discrete:
            raise Mistake(
                f"needs a continuous distribution, got {self.dist}", "Compare a normal field with a limit.", "field"
            )
        if self.measured and self.law():
            remedy = 'Give it fixed parameters, or fit its data by "mle".'
            raise Mistake("cannot condition a field whose distribution is itself uncertain", remedy, "measured")
        if self.measured:
            with under("measured"):
                marginals = self._elsewhere(self.field, self.measured.places(self.field), table, scope)
                self._measurements = self.measured.of(self.field, marginals)

    @property
    def is_discrete(self) -> bool:
        return any(isinstance(marginal, Marginal) and marginal.discrete for marginal, _ in self.expand()[1])

    def _elsewhere(
        self, field: FieldSettings, places: Any, table: Mapping[str, Any], scope: VariableScope
    ) -> list[Marginal | float]:
        """Returns the field's distribution at each of these places."""
        names = {name: column for name, column in zip(self._axes, places.T, strict=True) if name.isidentifier()}
        there = Elsewhere(field.scaled(field.places), field.scaled(places), names, scope)

        def moved(given: Mapping[str, Any], raw: Mapping[str, Any]) -> dict[str, Value]:
            return {key: there.value(raw[key], own) if isinstance(own, tuple) else own for key, own in given.items()}

        numbers, params = moved(self.numbers, table), moved(self.params or {}, table.get("params", {}))
        try:
            for key, value in (numbers | params).items():
                if not np.isfinite(value).all():
                    raise Mistake("must be finite", key=key)
            changes = {**numbers, "params": params or None, "size": len(places), "field": None}
            _, runs = self.model_copy(update=changes).expand()
        except Mistake as mistake:
            cause = f"has a place where the field has no distribution: {mistake.key} {mistake.cause}"
            raise Mistake(cause, "Check the place, or the formula.", "at") from None
        return by_component(runs)

    def _list_length(self, given: dict[str, Value]) -> int | None:
        for key, value in given.items() if self.field else ():
            if isinstance(value, tuple) and len(value) != self.size:
                cause = f"has {len(value)} values, but the field has {self.size} places"
                raise Mistake(cause, "Give one number, or one for each place.", key)
        return super()._list_length(given)


class ConditionalEntry(VariableEntry):
    """Its parameters hold stand-ins. Its size is known only with its parents', and it has no fixed distribution."""

    _law: Conditional = PrivateAttr()

    def expand(self) -> tuple[int | None, tuple[ComponentRun, ...]]:
        families.check_keys(
            self.dist, tuple(key for key in (*NUMBER_KEYS, *TABLE_KEYS) if getattr(self, key) is not None)
        )
        return len(self.nominal) if isinstance(self.nominal, tuple) else None, ()

    def expand_given(self, shapes: Shapes) -> tuple[int | None, tuple[ComponentRun, ...]]:
        """Returns what `expand` does for other variables. The distribution is that of the scores."""
        sizes = {"the field" if self.field else "size": self.size} if self.size else {}
        size = self._law.checked_size(shapes, sizes)
        self._check_nominal(size)
        return size, (ComponentRun(Normal(0.0, 1.0), size or 1),)

    def law(self) -> ConditionalLaw:
        return self._law

    @property
    def is_discrete(self) -> bool:
        return self._law.is_discrete

    def finish(self, table: Mapping[str, Any], scope: VariableScope) -> None:
        terms: dict[str, Term] = {}
        constants: dict[str, Value] = {}
        parents: set[str] = set()
        for key, raw in _parameters(table).items():
            if key.startswith(PARAMS) or getattr(self, key) is not None:  # an infinite bound is none
                with under(key):
                    terms[key] = _term(raw, scope)
                    names = {name for text in _formulas_of_parents(raw, scope) for name in parse(text).names}
                    parents.update(filter(scope.is_variable, names))
                    constants |= {name: scope.evaluate(name) for name in sorted(names - parents)}
        self._law = Conditional(
            self.dist, tuple(terms.items()), tuple(sorted(constants.items())), tuple(sorted(parents))
        )
        super().finish(table, scope)


def with_stand_ins(table: Mapping[str, Any], scope: VariableScope) -> dict[str, Any] | None:
    """Returns the table without its formulas of other variables, or None if it has none."""
    keys = [key for key, raw in _parameters(table).items() if _formulas_of_parents(raw, scope)]
    if not keys or "data" in table:
        return None
    params = {key.removeprefix(PARAMS): _STAND_IN for key in keys if key.startswith(PARAMS)}
    changes: dict[str, Any] = {key: _STAND_IN for key in keys if not key.startswith(PARAMS)}
    return {**table, **changes, **({"params": {**table["params"], **params}} if params else {})}


def _parameters(table: Mapping[str, Any]) -> dict[str, Any]:
    params = table["params"] if isinstance(table.get("params"), Mapping) else {}
    own = {key: table[key] for key in (*NUMBER_KEYS, *TABLE_KEYS) if key in table}
    return own | {f"{PARAMS}{key}": params[key] for key in sorted(params, key=str)}


def _formulas_of_parents(raw: Any, scope: VariableScope) -> list[str]:
    items = raw if isinstance(raw, list | tuple) else [raw]
    return [item for item in items if any(map(scope.is_variable, names_in(item)))]


def _term(raw: Any, scope: VariableScope) -> Term:
    if not (formulas := _formulas_of_parents(raw, scope)):
        return to_value(raw, scope)
    return raw if isinstance(raw, str) else tuple(item if item in formulas else to_number(item, scope) for item in raw)
