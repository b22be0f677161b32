"""What a method says about one limit state."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any

Z95 = 1.959963984540054


class Status(StrEnum):
    """How far an estimate can be trusted. The first that applies is given."""

    PENDING = "pending"
    ERROR = "error"
    NOT_CONVERGED = "not_converged"
    UNRELIABLE = "unreliable"
    NO_FAILURES = "no_failures"
    APPROXIMATE = "approximate"
    TARGET_MISSED = "target_missed"
    OK = "ok"


_RANK = {status: rank for rank, status in enumerate(Status)}


@dataclass(frozen=True, slots=True)
class Quantity:
    """A result variable that a method or a model adds to the common ones."""

    name: str
    long_name: str
    dims: tuple[str, ...] = ()
    """Its own dimensions, after the cell's. Cells of unequal length are padded with NaN."""
    per_threshold: bool = True
    """False if one run's thresholds all share it; it is then read from the first estimate."""


@dataclass(frozen=True, slots=True)
class Estimate:
    """The failure probability at one threshold. The runner adds the counts of model calls."""

    pf: float = math.nan
    sd: float = math.nan
    low: float = math.nan
    high: float = math.nan
    n_samples: int = 0
    status: Status = Status.OK
    message: str = ""
    beta: float = math.nan
    """Given only where it is known better than through `pf`, which underflows and rounds to 1."""
    extras: Mapping[str, Any] = field(default_factory=dict)
    """Values of `Quantity`s by name: a number, a string or an array of floats."""
    labels: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    """Coordinates of the extras' dimensions. `variable` and `mode` default to the problem's names; others count."""

    def flagged(self, status: Status, message: str) -> "Estimate":
        """Adds a finding. The graver status wins, and its message comes first."""
        if _RANK[status] < _RANK[self.status]:
            return replace(self, status=status, message=f"{message} {self.message}".strip())
        return replace(self, message=f"{self.message} {message}".strip())

    def adding(self, **extras: Any) -> "Estimate":
        return replace(self, extras={**self.extras, **extras})


MODE_PF = Quantity("mode_pf", "failure probability of each mode", ("mode",))
