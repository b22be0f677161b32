"""The shape of one method's results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from relstudy.estimate import Quantity

COMMON = {
    "pf": "failure probability",
    "pf_sd": "standard error of the failure probability",
    "pf_cov": "coefficient of variation of the failure probability",
    "pf_low": "lower end of the 95% interval",
    "pf_high": "upper end of the 95% interval",
    "beta": "reliability index",
    "n_samples": "samples drawn",
    "n_evals": "model calls, searches included",
    "n_invalid": "invalid model calls",
    "status": "how far the estimate can be trusted",
    "message": "what to do about the status",
}
OVER_REPLICATES = {
    "replicate_mean": "mean of the failure probability over the replicates",
    "replicate_sd": "standard deviation of the failure probability over the replicates",
}
KEPT = (
    Quantity("kept_values", "inputs and outputs of the kept samples", ("kept_sample", "kept_name"), False),
    Quantity("kept_failed", "1 if the kept sample failed, otherwise 0", ("kept_sample",), False),
)


@dataclass(frozen=True)
class Coordinate:
    dims: tuple[str, ...]
    values: Any
    long_name: str = ""


@dataclass(frozen=True)
class Layout:
    dims: Mapping[str, Sequence[Any]]
    """The labels of each dimension: the sweep, `case`, the settings, `replicate`, then `threshold`."""
    coordinates: Mapping[str, Coordinate]
    """Those that are not dimensions."""
    curve: bool
    """Whether one cell fills the whole dimension `threshold`."""
    replicated: bool
    """Whether `replicate` is the dimension of the replicates."""
    quantities: tuple[Quantity, ...]
    attrs: Mapping[str, Any]
