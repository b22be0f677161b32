"""An estimator sees only a problem, which is a map from independent standard normals `u` to the limit state.

Samples lie along the last axis everywhere: `u` is `(dim, n)`, a scalar variable `(n,)` and a vector `(size, n)`.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from relstudy.errors import OutOfCalls
from relstudy.fused import Fused
from relstudy.gates import System, system_g
from relstudy.timeline import Timeline

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
Shapes: TypeAlias = Mapping[str, int | None]
"""Each name has the size of its vector, or None for a scalar."""
Values: TypeAlias = Mapping[str, Any]
"""Values are arrays by name. What is the same for all samples may be a float, or a vector `(size, 1)`."""


class Atoms(NamedTuple):
    """A discrete component takes `values[k]` where its normal score lies between `edges[k]` and `edges[k + 1]`."""

    values: Array
    probabilities: Array
    edges: Array

    def position(self, scores: Array) -> Indices:
        return np.searchsorted(self.edges[1:-1], scores)


class Group(NamedTuple):
    """These whole variables are independent of all others. They have these `rows` of `x`, and `latent` rows of `u`."""

    variables: tuple[str, ...]
    rows: tuple[int, ...]
    latent: tuple[int, ...]

    @property
    def name(self) -> str:
        return "+".join(self.variables)


class Space(Protocol):
    """A space maps between two sides, which need not have the same size.

    The latent side is `u`, with `dim` independent standard normals. The physical side is `x`, with a row for each
    random component of the variables, in their own units.
    """

    @property
    def identity(self) -> bytes:
        """This hash covers the distributions and their dependence."""

    @property
    def dim(self) -> int: ...

    @property
    def latent_names(self) -> tuple[str, ...]:
        """Each row of `u` has a name. One that drives a single component has that component's."""

    @property
    def names(self) -> tuple[str, ...]:
        """Each row of `x` has a name, such as `R` or `x[0]`. Constants have no row."""

    @property
    def shapes(self) -> Shapes:
        """Every variable has a shape, constants too, in the file's order."""

    @property
    def mean(self) -> Array:
        """Each row of `x` has its mean here, or its median where there is no mean."""

    @property
    def characteristic(self) -> Array:
        """Each row of `x` has a value that its partial factor refers to."""

    @property
    def discrete(self) -> Mapping[int, Atoms]:
        """These rows of `x` are discrete."""

    @property
    def is_conditional(self) -> bool:
        """If true, some parameters are formulas of variables, which can hide a failure as a black box does."""

    @property
    def is_elementwise(self) -> bool:
        """If true, a sample's values have the same bits in any batch. A product of matrices may round otherwise."""

    @property
    def moving(self) -> Collection[int]:
        """These discrete rows step at scores that move with other variables. Their `Atoms` hold at the medians."""

    @property
    def corrections(self) -> tuple[str, ...]:
        """Each name stands for a correction of the map that concerns this space, and renews results but not seeds."""

    @property
    def groups(self) -> tuple[Group, ...]:
        """Each random variable is in one group, with all that it is correlated with or conditional on."""

    def with_constant(self, name: str, value: float) -> "Space":
        """Returns the space in which a constant variable has this value."""

    def scores(self, u: Array) -> Array:
        """Returns the normal score of each row of `x`. It may be `u` itself."""

    def to_x(self, u: Array) -> Array: ...

    def to_u(self, x: Array) -> Array:
        """Returns the `u` that gives `x`, or comes nearest to it. It is not finite outside a variable's range."""

    def values(self, u: Array) -> dict[str, Array]:
        """Returns every variable by name, `(n,)` or `(size, n)`, constants too. They may be views of `u`."""

    def illegal(self, values: Values) -> tuple[Mask, str] | None:
        """Returns any samples in which a conditional variable has no distribution, and why the first has none."""

    def importance(self, alpha: Array, u: Array | None = None) -> Array:
        """Turns the limit state's unit normal at `u`, by default the origin, into a physical unit vector."""


@dataclass(frozen=True, slots=True)
class Outputs:
    """A model computes these outputs for a batch."""

    values: Values
    errors: Mapping[int, str] = field(default_factory=dict)
    """Each invalid sample has a cause, by its position. Its values are NaN, or absent if all are invalid."""


class Branch(NamedTuple):
    """A branch is one choice of a `min`, a `max` or a comparison, in one component. `formula.switches` numbers them."""

    switch: int
    component: int
    choice: int
    """A choice of -1 leaves a `min` or a `max` free, but makes its result a little more extreme."""


class Switched(NamedTuple):
    """The formulas give this when some of their switches are opened, or pinned to a branch."""

    results: list[Array]
    """`g`, the response or each mode is `(rows, n)`, with a row for each argument of the opened switches."""
    margins: Mapping[int, Array]
    """A switch has `(choices, components, n)`, which is at most 0 where it would take that choice by itself."""
    extremes: list[int]
    """These switches are a `min` or a `max`, the inner ones first."""


class Model(Protocol):
    @property
    def batch(self) -> int:
        """A block has at most this many samples."""

    @property
    def modes(self) -> tuple[str, ...]:
        """A system names its failure modes. Other models have none."""

    @property
    def system(self) -> System: ...

    @property
    def invalid(self) -> Literal["bounds", "failure", "safe"]:
        """This says what an invalid sample counts as."""

    @property
    def has_response(self) -> bool:
        """If true, failure is `response >= threshold` rather than `g <= 0`."""

    @property
    def result(self) -> str:
        """This is the text of the formula for `g` or the response, and empty for a system."""

    @property
    def source(self) -> object:
        """The source of outputs, if there is one, serves a method that needs more than its values."""

    @property
    def has_switches(self) -> bool:
        """If true, the formulas have a `min`, a `max` or a comparison."""

    @property
    def is_a_sum(self) -> bool:
        """If true, the model only adds and subtracts its variables, so failure cannot end again farther out."""

    @property
    def is_dynamic(self) -> bool:
        """If true, the source is one of relstudy's own dynamic systems, which fail in countless places."""

    @property
    def is_fast_black_box(self) -> bool:
        """If true, the source is the user's own code, and takes whole batches."""

    def evaluate(self, variables: Values, n: int) -> tuple[Array, Outputs]:
        """Returns `g` or the response `(n,)` or a system's modes `(modes, n)`, NaN where invalid; and all outputs."""

    def switched(
        self, values: Values, n: int, opened: Collection[int], pins: Collection[Branch], measure_all: bool = False
    ) -> Switched:
        """Evaluates only the formulas, on the variables and outputs of a batch. Pinned switches get margins.

        Raises `ValueError` or `Mistake` if the rows of the opened switches do not fit together.
        """


@dataclass(frozen=True, slots=True)
class Batch:
    """A batch holds the limit state at `n` samples."""

    g: Array
    """It is never NaN: an invalid sample is +inf if the study calls it safe, and otherwise -inf."""
    modes: Array | None = None
    """A system has these as `(modes, n)`, with invalid samples as in `g`."""
    invalid: Mask | None = None
    """It is None if all samples are valid."""


class Observed(NamedTuple):
    """This is how `n` samples fit the evidence. A row is NaN where it has no value, as after a solver's crash."""

    margins: Array
    """Each condition that held has rows here, which are above 0 where a sample meets it."""
    residuals: Array
    """Each reading lies so many of its standard errors above the sample's value."""

    @property
    def log_likelihood(self) -> Array:
        """It is 0 for a perfect fit, and minus infinity for a sample that is ruled out or has no value."""
        misfit = np.square(self.residuals).sum(axis=0)
        return np.where((self.margins > 0).all(axis=0) & (misfit >= 0), -misfit / 2, -np.inf)


class Evidence(Protocol):
    @property
    def needs_model(self) -> bool:
        """If false, it reads only variables and parameters, and so it costs no model call."""

    @property
    def has_holds(self) -> bool: ...

    @property
    def readings(self) -> tuple[str, ...]:
        """Each row of the residuals belongs to the entry of this name."""

    @property
    def dates(self) -> Sequence[tuple[int, "Evidence"]]:
        """With a timeline, these parts of it are each evaluated in their own period. Their readings keep the order."""

    @property
    def survived(self) -> int:
        """With a timeline, the structure has stood through so many periods."""

    def observed(self, values: Values, n: int) -> Observed:
        """`values` has a batch's variables, and the model's outputs if the evidence needs those."""


class Trace(NamedTuple):
    """A sampler has drawn these points. The mean over its draws of `weights × f(u)` estimates that of any `f`."""

    u: Array
    g: Array
    weights: Array
    draws: Indices
    """Each point belongs to this draw of its block."""


@dataclass(slots=True)
class Meter:
    """A meter watches the model calls of a job, or of a whole plan, so that no estimator has to count them."""

    keep: int = 0
    """Up to this many failing samples, and as many others, go into `kept`."""
    calls: int = 0
    invalid: int = 0
    note: str = ""
    """The note gives the inputs and the error of the first invalid sample."""
    kept: list[tuple[bool, dict[str, float]]] = field(default_factory=list)
    most: float = math.inf
    """The calls never pass this number."""
    undone: dict[str, str] = field(default_factory=dict)
    """A plan notes what `most` has cut short, under the status that its results then get."""
    traces: list[Trace] | None = None
    """While this is a list, a sampler adds its points to it."""

    @property
    def left(self) -> float:
        return self.most - self.calls

    @contextmanager
    def reserving(self, calls: float) -> Iterator[None]:
        """Keeps so many calls from the steps within, for those that follow."""
        self.most -= int(calls)
        try:
            yield
        finally:
            self.most += int(calls)

    @contextmanager
    def tracing(self, wanted: bool = True) -> Iterator[list[Trace]]:
        traces: list[Trace] = []
        self.traces = traces if wanted else None
        try:
            yield traces
        finally:
            self.traces = None


class FamilyMember(NamedTuple):
    """A member of a family is the problem at these values of some swept parameters."""

    parameters: Mapping[str, float]
    limits: tuple[float, ...]
    model_key: bytes
    """Members with the same key differ only in their thresholds."""


class Family(NamedTuple):
    """A method that shares its work across a sweep sees all members, and the position of its own."""

    members: tuple[FamilyMember, ...]
    own: int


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
    family: Family | None = None
    evidence: Evidence | None = None
    """If there is any, results are conditional on it. `evaluate` ignores it, and `observe` does not."""
    fused: Fused | None = None
    time: Timeline | None = None
    """If there is one, the problem is followed through its periods. The space and the model show the first."""
    sensitivities: bool = False
    """If true, a plan should hand on its failures with each estimate, as `algorithms.failures` describes."""

    @property
    def names(self) -> tuple[str, ...]:
        return self.space.names

    @property
    def dim(self) -> int:
        return self.space.dim

    @property
    def batch(self) -> int:
        return self.model.batch

    @property
    def features(self) -> set[str]:
        """These names say where a failure may hide. They are stored in keys."""
        model = self.model
        has = {"discrete": self.space.discrete, "switches": model.has_switches, "black box": model.is_fast_black_box}
        return {name for name, present in has.items() if present}

    def in_model_units(self, g: Array) -> Array:
        """Returns values of `g` as the user knows them: as responses if the model has one."""
        return self.threshold - g if self.model.has_response else g

    def evaluate(self, u: Array) -> Batch:
        """Calls the model. Only a job may do so, never a plan."""
        return self.evaluate_with_outputs(u)[0]

    def evaluate_with_outputs(self, u: Array) -> tuple[Batch, Values]:
        if u.shape[1] > self.meter.left:
            raise OutOfCalls
        model = self.model
        variables = self.space.values(u)
        with np.errstate(all="ignore"):
            g, outputs = self.call(variables, u.shape[1])
            modes = g if model.modes else None
            if modes is not None:
                g = system_g(model.system, modes)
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
        return Batch(g, modes, invalid), outputs.values

    def observe(self, u: Array, with_g: bool = True) -> tuple[Batch | None, Observed]:
        """Does `evaluate`, and gives the evidence from the same call. Without `g`, it may need no call."""
        evidence, n = self.evidence, u.shape[1]
        assert evidence is not None
        keep, self.meter.keep = self.meter.keep, 0
        batch, outputs = self.evaluate_with_outputs(u) if with_g or evidence.needs_model else (None, {})
        self.meter.keep = keep
        if evidence.needs_model and not outputs:  # every call crashed, so not even the number of margins is known
            return batch, Observed(
                *(np.full((int(rows), n), np.nan) for rows in (evidence.has_holds, len(evidence.readings)))
            )
        observed = evidence.observed(values := {**outputs, **self.space.values(u)}, n)
        if keep and batch:  # only samples that the evidence allows are worth keeping
            self._keep(batch.g, values, (observed.margins > 0).all(axis=0) & (abs(observed.residuals) < 4).all(axis=0))
        return batch, observed

    def call(self, variables: Values, n: int) -> tuple[Array, Outputs]:
        """Does `Model.evaluate`. A sample without a distribution is invalid, and the model gets another instead."""
        if not (illegal := self.space.illegal(variables)):
            return self.model.evaluate(variables, n)
        mask, cause = illegal
        errors = dict.fromkeys(np.flatnonzero(mask).tolist(), cause)
        if mask.all():
            return np.full((len(self.model.modes), n) if self.model.modes else n, np.nan), Outputs({}, errors)
        taken = np.where(mask, mask.argmin(), np.arange(n))
        result, outputs = self.model.evaluate({name: value[..., taken] for name, value in variables.items()}, n)
        values = {name: np.where(mask, np.nan, value) for name, value in outputs.values.items()}
        return np.where(mask, np.nan, result), Outputs(values, {**outputs.errors, **errors})

    def tally(self, u: Array, invalid: Mask | None, errors: Mapping[int, str]) -> None:
        """Counts model calls. `evaluate` does this; a job that runs the source itself must do it too."""
        meter = self.meter
        meter.calls += u.shape[1]
        if invalid is None or not invalid.any():
            return
        meter.invalid += int(np.count_nonzero(invalid))
        if not meter.note:
            first = int(invalid.argmax())
            meter.note = f"at {self.described(u[:, first])}: {errors.get(first, 'the model gave NaN')}"

    def described(self, u: Array) -> str:
        """Writes one latent point in the variables' units, for a message."""
        return describe(self.names, self.space.to_x(u[:, None])[:, 0])

    def _keep(self, g: Array, values: Values, allowed: Any = True) -> None:
        failed = g <= max(self.limits)
        for kind in (True, False):
            room = self.meter.keep - sum(was is kind for was, _ in self.meter.kept)
            for position in np.flatnonzero((failed == kind) & allowed)[:room]:
                self.meter.kept.append((kind, components(values, int(position))))


def width(space: Space) -> int:
    """Returns how many numbers one sample takes, on the larger side of the space."""
    return max(space.dim, len(space.names))


def components(values: Values, position: int) -> dict[str, float]:
    """Returns one sample of a batch, with vectors spelled out as `x[0]`, `x[1]`."""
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
    """Writes a physical point for a message."""
    shown = ", ".join(f"{name} = {value:.6g}" for name, value in zip(names[:most], x, strict=False))
    return f"{shown} and {len(names) - most} more" if len(names) > most else shown or "the constants"
