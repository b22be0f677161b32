"""A cell is the unit of work: one point, one method, one combination of its settings and one replicate."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from relstudy.models.evidence import Statements
from relstudy.models.fused import FusedPath
from relstudy.models.model import FormulaModel
from relstudy.plan import Estimator, Stream
from relstudy.problem import Family, Meter, Problem, Space
from relstudy.settings import Parameter
from relstudy.timeline import Timeline
from relstudy.variables.space import JointSpace


@dataclass(frozen=True, slots=True)
class Setup:
    """A setup describes a problem, in the form that travels to a worker."""

    key: bytes
    """The key covers all that the limit state depends on."""
    space: Space
    model: FormulaModel
    limits: tuple[float, ...]
    threshold: float
    source_key: bytes
    values_key: bytes
    """This key covers the variables and the parameters that the model reads, which name the random streams."""
    evidence: Statements | None = None
    time: Timeline | None = None
    may_fuse: bool = False
    """If true, long runs take the fused path, which draws other numbers. So this enters the keys of blocks."""

    def problem(self, keep: int = 0) -> Problem:
        time, evidence = self.time, self.evidence
        if time and evidence:
            time = replace(time, survived=evidence.survived, observed=evidence.observed_draws)
        problem = Problem(
            self.space, self.model, self.limits, self.threshold, Meter(keep), evidence=evidence, time=time
        )
        if self.may_fuse and isinstance(self.space, JointSpace):
            problem.fused = FusedPath(self.space, self.model, self.key)
        return problem


class Origin(NamedTuple):
    """The origin says where in the study a cell lies, so that its plan can ask for others like it."""

    point: int
    changes: tuple[tuple[str, Parameter], ...]
    thresholds: range
    """The cell serves the thresholds at these positions."""
    replicate: int


class SearchKey(NamedTuple):
    """Under a goal, a cell's results come from this search. It covers one point, or a calibration's cases."""

    key: bytes
    points: range
    combination: int
    """The method has this combination of its listed settings."""


@dataclass(frozen=True, slots=True)
class Cell:
    key: bytes
    """The key covers all that the results depend on."""
    label: str
    setup: Setup
    estimator: Estimator
    stream: Stream
    has_facts: bool
    """If true, the model's source has something to store with the results."""
    origin: Origin
    family: Family | None = None
    earlier_key: bytes = b""
    """An outcome under this key still serves, if it is `ok`."""
    search: SearchKey | None = None
