"""A layout gives the dimensions and the variables of one method's results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from relstudy.estimate import Quantity
from relstudy.timeline import PERIOD

PROBABILITY = {
    "pf": "failure probability",
    "pf_sd": "standard error of the failure probability",
    "pf_cov": "coefficient of variation of the failure probability",
    "pf_low": "lower end of the 95% interval",
    "pf_high": "upper end of the 95% interval",
    "beta": "reliability index",
}
COMMON = {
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
SERVICE_LIFE = {
    "service_life": "last period up to which the target is met",
    "service_life_low": "lower end of the 95% interval of the service life",
    "service_life_high": "upper end of the 95% interval of the service life",
}
KEPT = (
    Quantity("kept_values", "inputs and outputs of the kept samples", ("kept_sample", "kept_name"), False),
    Quantity("kept_failed", "1 if the kept sample failed, otherwise 0", ("kept_sample",), False),
)


class FieldNames(NamedTuple):
    """A field's coordinates have these names."""

    at: str
    place: str
    axis: str
    latent: str

    @staticmethod
    def of(field: str) -> "FieldNames":
        return FieldNames(*(f"{field}_{part}" for part in FieldNames._fields))


@dataclass(frozen=True)
class Coordinate:
    dims: tuple[str, ...]
    values: Any
    long_name: str = ""


@dataclass(frozen=True)
class Layout:
    dims: Mapping[str, Sequence[Any]]
    """Each dimension has its labels here: the sweep, `case`, the settings, `replicate`, `threshold`, then `t`."""
    coordinates: Mapping[str, Coordinate]
    """These coordinates are not dimensions."""
    curve: bool
    """If true, one cell fills the whole dimension `threshold`."""
    replicated: bool
    """If true, `replicate` is the dimension of the replicates, and not a sweep of that name."""
    has_pf: bool
    quantities: tuple[Quantity, ...]
    attrs: Mapping[str, Any]
    shared: Mapping[str, str] = field(default_factory=dict)
    """Each of these quantities is the same all along the named dimension, and is stored without it."""
    left_out: frozenset[str] = frozenset()
    """A result may hold these quantities, although they are not stored."""

    @property
    def periods(self) -> int:
        """This is the number of periods, which one cell fills along the last dimension. It is 0 without `[time]`."""
        return len(self.dims[PERIOD]) if "time" in self.attrs else 0


def squeezed(values: NDArray[Any], dims: Mapping[str, list[Any]], long_name: str) -> Coordinate:
    """Returns a coordinate over only those dimensions along which it changes."""
    values, kept = values.reshape([len(labels) for labels in dims.values()]), list(dims)
    for axis, dim in reversed(list(enumerate(dims))):
        first = values.take([0], axis)
        if dim != "threshold" and np.array_equal(values, np.broadcast_to(first, values.shape), equal_nan=True):
            values = first.squeeze(axis)
            kept.remove(dim)
    return Coordinate(tuple(kept), values, long_name)


def shown(label: Any) -> str:
    """Writes a label of a dimension, without the digits that rounding has added to a number."""
    return f"{label:.12g}" if isinstance(label, float) else str(label)
