"""`[design]` and `[calibration]` set a goal: parameters that every cell searches for, within their bounds."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import StrictBool, WithJsonSchema

from relstudy.errors import Mistake
from relstudy.estimate import Quantity
from relstudy.formula import parse
from relstudy.plan import Estimator
from relstudy.settings import NUMERIC, Scope, Settings, Value, to_number
from relstudy.study import checking
from relstudy.study.schema import FormulaText

REVISION = 1
"""Raise it when a change to `design/` corrects a result. That renews the searches, but not the cells they asked for."""

MOST_UNKNOWNS = 20  # a quadratic in so many takes 231 estimates
_Bounds = Annotated[Any, WithJsonSchema({"type": "array", "items": NUMERIC.json_schema, "minItems": 2, "maxItems": 2})]


class DesignTable(Settings):
    """Finds the design that meets `target_beta`, by each method and at each point."""

    solve: dict[str, _Bounds]
    """The parameters to solve for, each with its lower and upper bound."""
    cost: FormulaText | None = None
    """A formula of parameters. The cheapest design that meets the target is found. Needed with two or more."""
    each_mode: StrictBool = False
    """Every failure mode must meet the target, instead of the system."""


class CalibrationTable(Settings):
    """Finds the factors that bring the cases' reliability indices nearest to `target_beta`."""

    factors: dict[str, _Bounds]
    """The parameters to calibrate, each with its lower and upper bound."""
    weight: FormulaText = "1"
    """A formula of parameters, which weighs each case's squared distance from the target."""


def with_interval(name: str, long_name: str, dims: tuple[str, ...] = ()) -> tuple[Quantity, ...]:
    ends = (("low", "lower"), ("high", "upper"))
    return (
        Quantity(name, long_name, dims),
        *(Quantity(f"{name}_{end}", f"{word} end of the 95% interval of {name}", dims) for end, word in ends),
    )


@dataclass(frozen=True)
class Unknown:
    """An unknown is a parameter that is searched for. Its bounds may be formulas of the other parameters."""

    key: str
    raw: Any

    @property
    def uses(self) -> set[str]:
        ends = self.raw if isinstance(self.raw, list) else []
        return {name for end in ends if isinstance(end, str) for name in parse(end).names}

    def bounds(self, scope: Scope) -> tuple[float, float]:
        if not isinstance(self.raw, list) or len(self.raw) != 2:
            raise Mistake(f"must be two bounds, got {self.raw!r:.60}", "Write the lower and the upper, as in [1, 3].")
        lower, upper = (to_number(end, scope) for end in self.raw)
        if not lower < upper:
            cause = f"has its bounds in the wrong order, got {lower:g} and then {upper:g}"
            if lower == upper:
                raise Mistake(f"has equal bounds, got {lower:g}", "Widen them, or move it to [parameters].")
            raise Mistake(cause, "Write the lower bound first.")
        return lower, upper

    def guess(self, given: Callable[[Any], Value] | None, scope: Scope) -> float:
        """Returns the value `given` in `[parameters]`, brought within the bounds, or else their middle."""
        lower, upper = self.bounds(scope)
        if isinstance(value := given(scope) if given else lower / 2 + upper / 2, tuple):
            raise Mistake("is a vector in [parameters]", "Search for single numbers, and list them in the vector.")
        return min(max(value, lower), upper)


@dataclass(frozen=True)
class Goal:
    table: str
    unknowns: Mapping[str, Unknown]
    cost: str | None = None
    each_mode: bool = False
    weight: str = "1"
    over_records: bool = False

    @classmethod
    def of(cls, tables: Mapping[str, Any]) -> "Goal | None":
        """Raises `Mistake` or `StudyError`, with keys that start at the top of the study."""
        if "design" in tables and "calibration" in tables:
            raise Mistake("cannot stand beside [design]", "Keep one of them, or make two studies.", "calibration")
        given = checking.validated(_Goals, {key: tables[key] for key in _Goals.model_fields if key in tables}, None)
        if design := given.design:
            unknowns = _unknowns("design.solve", design.solve)
            return cls("design", unknowns, design.cost, design.each_mode, over_records="records" in tables)
        if calibration := given.calibration:
            return cls("calibration", _unknowns("calibration.factors", calibration.factors), weight=calibration.weight)
        return None

    @property
    def calibrates(self) -> bool:
        return self.table == "calibration"

    def cost_of(self, estimator: Estimator, calls: float) -> float:
        """Returns about how many model calls a cell's search costs, given the `calls` of one estimate."""
        return min(self.estimates(estimator.replicated) * calls, estimator.max_evals or math.inf)

    def estimates(self, sampled: bool) -> float:
        """Returns about how many estimates of each β a search takes, its guide's calls included."""
        if (size := len(self.unknowns)) == 1 and not self.calibrates:
            return 24 if self.over_records else 4
        return 4 * size + 2 if sampled else 10 * (2 * size + 1)

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        caution = Quantity("caution", "what to know before relying on the answer")
        if self.calibrates:
            factor = with_interval("factor", "calibrated factor", ("parameter",))
            return (*factor, *with_interval("misfit", "weighted sum of squared distances from the target"), caution)
        return (
            *with_interval("design", "value that meets the target", ("parameter",)),
            *(with_interval("cost", "cost of the design") if self.cost else ()),
            *(with_interval("mode_beta", "reliability index of each mode", ("mode",)) if self.each_mode else ()),
            caution,
        )


class _Goals(Settings):
    design: DesignTable | None = None
    calibration: CalibrationTable | None = None


def _unknowns(key: str, table: Mapping[str, Any]) -> dict[str, Unknown]:
    if not table:
        raise Mistake("is empty", "Name a parameter and its bounds, as in { width = [1, 3] }.", key)
    if len(table) > MOST_UNKNOWNS:
        raise Mistake(f"has {len(table)} parameters, and the limit is {MOST_UNKNOWNS}", "Tie some together.", key)
    return {name: Unknown(f"{key}.{name}", raw) for name, raw in table.items()}
