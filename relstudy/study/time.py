"""The table `[time]` follows a structure through periods. It adds the constant variable `t`, which each period sets."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

from pydantic import PlainValidator

from relstudy.errors import Mistake
from relstudy.estimators import KINDS, estimator_class
from relstudy.plan import Estimator, Problem
from relstudy.settings import NUMERIC, Scope, Settings, whole
from relstudy.study import checking, schema
from relstudy.timeline import PERIOD, Timeline
from relstudy.variables import JointSpace, VariableSettings
from relstudy.variables.renewal import renewals

TABLE = "time"
MOST_PERIODS = 2000
_OWN_CLOCK = {"dynamics": "state equations", "shear_building": "a shear building"}
_OTHER_TABLES = {
    "records": "A record is one event, and has no periods.",
    "risk": "[risk] has its own years.",
}


class TimeTable(Settings):
    """Follows the structure through a number of periods, such as years."""

    periods: Annotated[int, PlainValidator(whole(1, MOST_PERIODS)), NUMERIC]
    """How many periods. Formulas see one number t = 1, 2, ... up to this."""
    target: Literal["cumulative", "period"] = "cumulative"
    """Whether target_beta is for pf, or for period_pf, as a yearly target is."""

    def timeline(self, variables: Mapping[str, VariableSettings], space: JointSpace) -> Timeline:
        """Raises `StudyError`."""
        return Timeline(self.periods, self.target, *renewals(variables, space))


def with_period(tables: Mapping[str, Any], findings: checking.Findings) -> Mapping[str, Any]:
    """Returns the tables with the variable `t`, if they have `[time]`."""
    variables, model = (schema.table_at(tables, name) for name in ("variables", "model"))
    if TABLE not in tables:
        for name, entry in variables.items():
            if isinstance(entry, Mapping) and "renews" in entry:
                remedy = "Add [time] with periods = 50, say. For the largest of several periods, use maximum_of."
                findings.add(Mistake("needs the table [time]", remedy, f"variables.{name}.renews"))
        return tables
    for key in _OWN_CLOCK.keys() & model.keys():
        cause = f"cannot be combined with {_OWN_CLOCK[key]} in model.{key}, whose time runs within one event"
        findings.add(Mistake(cause, "Remove one. To age such a structure, sweep its age as a parameter.", TABLE))
    for key in sorted(_OTHER_TABLES.keys() & tables.keys()):
        findings.add(Mistake(f"cannot be combined with [{key}]", f"{_OTHER_TABLES[key]} Remove one of them.", TABLE))
    for key in schema.keys_defining(tables, PERIOD):
        findings.add(Mistake("is the period in a study with [time]", "Rename it.", key))
    if not variables:
        return tables
    return {**tables, "variables": {**variables, PERIOD: {"dist": "constant", "value": 1}}}


def read_time(tables: Mapping[str, Any], constants: Scope) -> TimeTable | None:
    if TABLE not in tables:
        return None
    return checking.validated(TimeTable, checking.as_table(tables[TABLE], "[time] with periods = 50"), constants)


def refusals(estimator: Estimator, problem: Problem) -> Iterator[Mistake]:
    """Yields why a method cannot follow a problem through time. It stands in for `Estimator.check` there."""
    if not estimator.serves_time:
        *most, last = sorted(kind for kind in KINDS if estimator_class(kind).serves_time)
        yield Mistake("cannot follow a structure through [time]", f"Use {', '.join(most)} or {last}.")
    else:
        yield from estimator.check_over_time(problem)
