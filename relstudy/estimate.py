"""A method gives results. The usual result is an estimate of the failure probability, but it need not be."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Z95 = 1.959963984540054


class Status(StrEnum):
    """The status says how far a result can be trusted. The first that applies is given."""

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
    """A quantity is a result variable that a method or a model declares, beside the common ones."""

    name: str
    long_name: str
    dims: tuple[str, ...] = ()
    """Its own dimensions follow the cell's. Cells of unequal length are padded with NaN."""
    per_threshold: bool = True
    """This is false if all thresholds of one run share the value, which is then read from the first result."""


ENDS = {"": "{}", "_low": "lower end of the 95% interval of the {}", "_high": "upper end of the 95% interval of the {}"}
"""A quantity with an error bar comes as three. Their names have these endings, and their long names these forms."""


@dataclass(frozen=True)
class Result:
    """A result is a status, a message and declared quantities, at one threshold."""

    status: Status = Status.OK
    message: str = ""
    extras: Mapping[str, Any] = field(default_factory=dict)
    """Each `Quantity` has its value here, by name: a number, a string or an array of floats."""
    labels: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    """These label the quantities' dimensions. `variable` and `mode` default to the problem's names; others count."""
    n_samples: int = 0

    def flagged(self, status: Status, message: str) -> Self:
        """Adds a finding. The graver status wins, and its message comes first."""
        if _RANK[status] < _RANK[self.status]:
            return replace(self, status=status, message=f"{message} {self.message}".strip())
        return replace(self, message=f"{self.message} {message}".strip())

    def adding(self, **extras: Any) -> Self:
        return replace(self, extras={**self.extras, **extras})


@dataclass(frozen=True)
class _Probability:
    """These fields of an `Estimate` are in a base of their own, so that they are its first arguments, in this order."""

    pf: float = math.nan
    sd: float = math.nan
    low: float = math.nan
    high: float = math.nan
    n_samples: int = 0
    status: Status = Status.OK
    message: str = ""
    beta: float = math.nan  # only where it is known better than through pf, which underflows and rounds to 1


@dataclass(frozen=True)
class Estimate(Result, _Probability):
    """An estimate is a result with a failure probability `pf`, its standard error `sd` and its 95% interval."""


class Outcome(NamedTuple):
    """A finished cell has one result for each of its thresholds, and the runner's counts of its model calls."""

    results: Sequence[Result]
    calls: int
    invalid: int


class Outcomes(NamedTuple):
    """These are the outcomes of cells that ran in bulk. Each made the same number of `calls`, and all were valid."""

    estimates: Sequence[Estimate]
    """These are the distinct estimates, without their extras and labels."""
    which: NDArray[np.intp]
    """Each cell has a row, with the position of each threshold's estimate."""
    extras: Mapping[str, NDArray[np.float64]]
    """The first two axes of each are those of `which`."""
    labels: Mapping[str, tuple[Any, ...]]
    calls: int


MODE_PF = Quantity("mode_pf", "failure probability of each mode", ("mode",))
CUT_SETS = (
    Quantity("cut_set", "modes that fail the system together", ("cut_set_rank",)),
    Quantity("cut_set_pf", "probability that all modes of the cut set fail", ("cut_set_rank",)),
    Quantity("n_cut_sets", "cut sets that the system has"),
    Quantity("mode_share", "share of the system's failures in which the mode has failed", ("mode",)),
)
