"""What an estimator sees: a map from independent standard normals `u` to the limit state.

Samples lie along the last axis everywhere: `u` is `(dim, n)`, a scalar variable `(n,)` and a vector `(size, n)`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Shapes: TypeAlias = Mapping[str, int | None]
"""The size of each named vector, or None for a scalar."""
Values: TypeAlias = Mapping[str, Any]
"""Arrays by name. What is the same for all samples may be a float, or a vector `(size, 1)`."""


class Space(Protocol):
    """The variables, and the way between their values and standard normal space."""

    @property
    def identity(self) -> bytes:
        """A hash of the distributions and their correlation."""

    @property
    def names(self) -> tuple[str, ...]:
        """One per row of `u`, such as `R` or `x[0]`. Constants have no row."""

    @property
    def shapes(self) -> Shapes:
        """Every variable, constants too, in the file's order."""

    @property
    def mean(self) -> Array:
        """Per row of `u`, in the variables' units; the median where there is no mean."""

    @property
    def characteristic(self) -> Array:
        """Per row of `u`, the value that a partial factor refers to."""

    def to_x(self, u: Array) -> Array:
        """`(dim, n)` to `(dim, n)`, in the variables' units."""

    def to_u(self, x: Array) -> Array:
        """The inverse of `to_x`; not finite outside a variable's range."""

    def values(self, u: Array) -> dict[str, Array]:
        """Every variable by name, `(n,)` or `(size, n)`, constants too. They may be views of `u`."""

    def importance(self, alpha: Array) -> Array:
        """The unit vector that does not depend on the variables' order, from a unit vector `(dim,)` in `u` space."""


@dataclass(frozen=True, slots=True)
class Outputs:
    """What a model computed for a batch."""

    values: Values
    errors: Mapping[int, str] = field(default_factory=dict)
    """Why a sample is invalid, by its position in the batch. Its values are NaN, or absent if all are invalid."""


class Model(Protocol):
    @property
    def batch(self) -> int:
        """The most samples in a block."""

    @property
    def modes(self) -> tuple[str, ...]:
        """The failure modes of a system; otherwise empty."""

    @property
    def system(self) -> Literal["series", "parallel"]: ...

    @property
    def invalid(self) -> Literal["bounds", "failure", "safe"]:
        """What an invalid sample counts as."""

    @property
    def has_response(self) -> bool:
        """Whether failure is `response >= threshold`, rather than `g <= 0`."""

    @property
    def result(self) -> str:
        """The text of the formula for `g` or the response; empty for a system."""

    @property
    def source(self) -> object:
        """The source of outputs, or None; for a method that needs more of it than its values."""

    def evaluate(self, variables: Values, n: int) -> tuple[Array, Outputs]:
        """`g` or the response as `(n,)`, or a system's modes as `(modes, n)`, NaN where invalid; and all outputs."""


@dataclass(frozen=True, slots=True)
class Batch:
    """The limit state at a batch of samples."""

    g: Array
    """`(n,)`, never NaN: an invalid sample is +inf if the study calls it safe, and otherwise -inf."""
    modes: Array | None = None
    """`(modes, n)` for a system, with invalid samples as in `g`."""
    invalid: Mask | None = None
    """None if all samples are valid."""


@dataclass(slots=True)
class Meter:
    """Watches a job's model calls, so that no estimator has to count them."""

    keep: int = 0
    """How many more failing samples, and how many others, to put in `kept`."""
    calls: int = 0
    invalid: int = 0
    note: str = ""
    """The inputs and the error of the first invalid sample."""
    kept: list[tuple[bool, dict[str, float]]] = field(default_factory=list)


@dataclass(slots=True)
class Problem:
    """A sample fails at the k-th threshold if `g <= limits[k]`.

    With a `g` model, and for any method that takes one threshold at a time, `limits` is `(0.0,)`. A method that gives a
    whole curve of a response sees `g = -response` and `limits = -thresholds`, in the study's order.
    """

    space: Space
    model: Model
    limits: tuple[float, ...] = (0.0,)
    threshold: float = 0.0
    """For a response, `g = threshold - response`."""
    meter: Meter = field(default_factory=Meter)

    @property
    def names(self) -> tuple[str, ...]:
        return self.space.names

    @property
    def dim(self) -> int:
        return len(self.space.names)

    @property
    def batch(self) -> int:
        return self.model.batch

    def in_model_units(self, g: Array) -> Array:
        """Values of `g` as the user knows them: as responses if the model has one."""
        return self.threshold - g if self.model.has_response else g

    def evaluate(self, u: Array) -> Batch:
        """Calls the model. Only a job may do so, never a plan."""
        model = self.model
        variables = self.space.values(u)
        with np.errstate(all="ignore"):
            g, outputs = model.evaluate(variables, u.shape[1])
            modes = g if model.modes else None
            if modes is not None:
                g = modes.min(axis=0) if model.system == "series" else modes.max(axis=0)
            elif model.has_response:
                g = self.threshold - g
        nan = np.isnan(g)
        invalid = nan if nan.any() else None
        self.tally(u, invalid, outputs.errors)
        if invalid is not None:
            stand_in = np.inf if model.invalid == "safe" else -np.inf
            g = np.where(invalid, stand_in, g)
            modes = None if modes is None else np.where(invalid, stand_in, modes)
        if self.meter.keep:
            self._keep(g, {**variables, **outputs.values})
        return Batch(g, modes, invalid)

    def tally(self, u: Array, invalid: Mask | None, errors: Mapping[int, str]) -> None:
        """Counts model calls. `evaluate` does this; a job that runs the source itself must do it too."""
        meter = self.meter
        meter.calls += u.shape[1]
        if invalid is None or not invalid.any():
            return
        meter.invalid += int(np.count_nonzero(invalid))
        if not meter.note:
            first = int(invalid.argmax())
            inputs = describe(self.names, self.space.to_x(u[:, first : first + 1])[:, 0])
            meter.note = f"at {inputs}: {errors.get(first, 'the model gave NaN')}"

    def _keep(self, g: Array, values: Values) -> None:
        failed = g <= max(self.limits)
        for kind in (True, False):
            room = self.meter.keep - sum(was is kind for was, _ in self.meter.kept)
            for position in np.flatnonzero(failed == kind)[:room]:
                self.meter.kept.append((kind, components(values, int(position))))


def components(values: Values, position: int) -> dict[str, float]:
    """One sample of a batch, with vectors spelled out as `x[0]`, `x[1]`."""
    sample = {}
    for name, value in values.items():
        array = np.atleast_1d(value)
        column = array[..., min(position, array.shape[-1] - 1)]
        if column.ndim:
            sample.update({f"{name}[{index}]": float(item) for index, item in enumerate(column)})
        else:
            sample[name] = float(column)
    return sample


def describe(names: Sequence[str], x: Array, most: int = 12) -> str:
    """A point in the variables' units, for a message."""
    shown = ", ".join(f"{name} = {value:.6g}" for name, value in zip(names[:most], x, strict=False))
    return f"{shown} and {len(names) - most} more" if len(names) > most else shown or "the constants"
