"""The unit of work: one point, one method, one combination of its settings and one replicate."""

from dataclasses import dataclass

from relstudy.models.model import FormulaModel
from relstudy.plan import Estimator
from relstudy.problem import Meter, Problem, Space
from relstudy.streams import Stream


@dataclass(frozen=True, slots=True)
class Setup:
    """The description of a problem, as it travels to a worker."""

    key: bytes
    """Covers all that the limit state depends on."""
    space: Space
    model: FormulaModel
    limits: tuple[float, ...]
    threshold: float
    source_key: bytes
    values_key: bytes
    """Covers the variables and the parameters that the model reads, which name the random streams."""

    def problem(self, keep: int = 0) -> Problem:
        return Problem(self.space, self.model, self.limits, self.threshold, Meter(keep))


@dataclass(frozen=True, slots=True)
class Cell:
    key: bytes
    """Covers all that the estimates depend on."""
    label: str
    setup: Setup
    estimator: Estimator
    stream: Stream
    has_facts: bool
    """Whether the model's source has something to store with the estimates."""
