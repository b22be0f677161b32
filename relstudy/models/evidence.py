"""The evidence at one point has statements about the variables and outputs: what held, and what was measured."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from relstudy.errors import CellError, Mistake
from relstudy.formula import parse
from relstudy.formula.margins import Condition
from relstudy.keys import keyed
from relstudy.models.source import as_values
from relstudy.problem import Array, Observed, Values
from relstudy.settings import Parameter


@keyed("Held", "name", "condition")
@dataclass(frozen=True)
class Held:
    name: str
    condition: Condition

    @property
    def texts(self) -> list[str]:
        return [leaf.text for leaf in self.condition.leaves()]

    def rows(self, values: Values, n: int) -> Array:
        return self.condition.rows(values, n)


@keyed("Measured", "name", "text", "values", "errors", "on_log")
@dataclass(frozen=True)
class Measured:
    """Each value is a reading of one component of the formula, or they all are readings of a single number."""

    name: str
    text: str
    values: tuple[float, ...]
    errors: tuple[float, ...]
    on_log: bool
    """If true, the errors are standard deviations of the logarithm."""

    @property
    def texts(self) -> list[str]:
        return [self.text]

    def rows(self, values: Values, n: int) -> Array:
        """Returns by how many standard errors each reading lies above the formula."""
        true, read = parse(self.text).evaluate(values), np.array(self.values)[:, None]
        if np.ndim(true) == 2 and len(true) != len(read):
            cause = f"has {len(read)} value{'s' * (len(read) > 1)}, but the measured formula has {len(true)} components"
            raise Mistake(cause, "Give a value for each, or measure one component, such as x[0].", "value")
        if self.on_log:  # no factor turns what is not positive into a reading
            true, read = np.log(np.maximum(true, 0)), np.log(read)
        return np.broadcast_to((read - true) / np.array(self.errors)[:, None], (len(read), n))


@keyed("Statements", "held", "measured", "definitions", "parameters", "needs_model")
@dataclass(frozen=True)
class Statements:
    """This class implements `problem.Evidence`."""

    held: tuple[Held, ...]
    measured: tuple[Measured, ...]
    definitions: tuple[tuple[str, str], ...]
    """The statements need these names and formulas. Each comes after those that it uses."""
    parameters: Mapping[str, Parameter]  # only those that the statements and definitions read
    needs_model: bool
    dates: tuple[tuple[int, "Statements"], ...] = ()
    survived: int = 0
    observed_draws: tuple[int, ...] = ()
    """The statements of these periods read variables that renew."""

    def known(self, values: Values) -> dict[str, Any]:
        """Adds the parameters and the definitions to a batch's variables and outputs."""
        known = {**values, **as_values(self.parameters)}
        for name, text in self.definitions:
            if name not in known and known.keys() >= parse(text).names:
                known[name] = parse(text).evaluate(known)
        return known

    @np.errstate(all="ignore")
    def observed(self, values: Values, n: int) -> Observed:
        known = self.known(values)
        held, measured = ([_rows(each, known, n) for each in sort] for sort in (self.held, self.measured))
        margins, residuals = (np.concatenate(rows) if rows else np.empty((0, n)) for rows in (held, measured))
        return Observed(margins, residuals)

    @property
    def has_holds(self) -> bool:
        return bool(self.held)

    @property
    def readings(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.measured for _ in each.values)


def _rows(statement: Held | Measured, known: Values, n: int) -> Array:
    """Only a call shows the outputs of some sources, so a mistake may appear as late as this."""
    try:
        return statement.rows(known, n)
    except Mistake as mistake:
        raise CellError(str(mistake.under(f"evidence.{statement.name}"))) from None
