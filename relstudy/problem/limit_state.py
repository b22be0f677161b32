"""A problem joins a space and a model into a limit state, and applies the rules for invalid samples."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from relstudy.errors import OutOfCalls
from relstudy.fused import Fused
from relstudy.gates import system_g
from relstudy.problem.arrays import Array, Mask, Values
from relstudy.problem.evidence import Evidence, Observed
from relstudy.problem.meter import Meter
from relstudy.problem.model import Model, Outputs
from relstudy.problem.space import Space
from relstudy.timeline import Timeline


@dataclass(frozen=True, slots=True)
class Batch:
    """A batch holds the limit state at `n` samples."""

    g: Array
    """It is never NaN: an invalid sample is +inf if the study calls it safe, and otherwise -inf."""
    modes: Array | None = None
    """A system has these as `(modes, n)`, with invalid samples as in `g`."""
    invalid: Mask | None = None
    """It is None if all samples are valid."""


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
        has["parallel"] = len(model.modes) > 1 and model.system == "parallel"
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
