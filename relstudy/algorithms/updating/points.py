"""A cloud holds samples with what the model and the evidence gave there. A target says how likely each one is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from relstudy.gates import System, system_g
from relstudy.keys import keyed
from relstudy.plan import Job, Steps
from relstudy.problem import Array, Indices, Mask, Observed, Problem, width

_FREE_NUMBERS = 200_000  # in a batch that needs no model call


@keyed("UpdatingPoints", "u", "modes", "margins", "residuals", "invalid", algorithm="updating")
class Cloud(NamedTuple):
    """Each array has a column for each sample."""

    u: Array
    modes: Array
    """A single limit state is one mode. There are none if `g` was not asked for."""
    margins: Array
    residuals: Array
    invalid: Mask

    @property
    def n(self) -> int:
        return int(self.u.shape[1])

    @property
    def observed(self) -> Observed:
        return Observed(self.margins, self.residuals)

    def take(self, which: Indices | Mask | slice) -> "Cloud":
        return Cloud._make(each[..., which] for each in self)

    @staticmethod
    def join(parts: Sequence["Cloud"]) -> "Cloud":
        """A batch in which every call crashed has a single margin, whatever the others have."""
        if len(parts) == 1:
            return parts[0]
        rows = max(len(part.margins) for part in parts)
        whole = (part._replace(margins=np.broadcast_to(part.margins, (rows, part.n))) for part in parts)
        return Cloud(*(np.concatenate(each, axis=-1) for each in zip(*whole, strict=True)))


def is_free(problem: Problem) -> bool:
    """Says whether the evidence costs no model call."""
    return problem.evidence is not None and not problem.evidence.needs_model


def batch_of(problem: Problem, with_g: bool) -> int:
    return problem.batch if with_g or not is_free(problem) else max(_FREE_NUMBERS // width(problem.space), 500)


def points_at(problem: Problem, u: Array, with_g: bool) -> Cloud:
    """Evaluates the points. Only a job may do so."""
    size, parts = batch_of(problem, with_g), []
    for at in range(0, u.shape[1], size):
        batch, observed = problem.observe(some := np.ascontiguousarray(u[:, at : at + size]), with_g)
        modes, invalid = some[:0], np.zeros(some.shape[1], bool)
        if batch is not None:
            modes = batch.g[None] if batch.modes is None else batch.modes
            invalid = invalid if batch.invalid is None else batch.invalid
        parts.append(Cloud(some, modes, *observed, invalid))
    return Cloud.join(parts)


def with_g_where(problem: Problem, points: Cloud, wanted: Mask) -> Cloud:
    """Calls the model only at the wanted points, unless the evidence has called it at all. The others count as safe."""
    if len(points.modes):
        return points
    modes, invalid = np.full((max(len(problem.model.modes), 1), points.n), np.inf), points.invalid.copy()
    if wanted.any():
        called = points_at(problem, points.u[:, wanted], True)
        modes[:, wanted], invalid[wanted] = called.modes, called.invalid
    return points._replace(modes=modes, invalid=invalid)


class Exploring(Job):
    """The calls of such a job only look for something."""

    searching = True

    def most_calls(self) -> float:
        return self.calls()


@keyed("Observe", "u", "with_g", "costs", "counted", algorithm="updating")
@dataclass(frozen=True)
class _Observe(Exploring):
    u: Array
    with_g: bool
    costs: bool
    counted: bool

    @property
    def searching(self) -> bool:  # type: ignore[override]
        return not self.counted

    def calls(self) -> float:
        return int(self.u.shape[1]) * self.costs

    def run(self, problem: Problem) -> Any:
        return points_at(problem, self.u, self.with_g)


def observe(problem: Problem, u: Array, with_g: bool, counted: bool = False) -> Steps[Cloud]:
    """Samples are `counted` if they enter an estimate, so that invalid ones cast doubt on it."""
    size, costs = batch_of(problem, with_g), with_g or not is_free(problem)
    parts = yield [
        _Observe(np.array(u[:, at : at + size]), with_g, costs, counted) for at in range(0, u.shape[1], size)
    ]
    return Cloud.join([Cloud(*part) for part in parts])


@keyed("UpdatingTarget", "hot", "power", "sharpness", "slack", "bound", "margin_scales", "mode_scales", "system")
class Tempered(NamedTuple):
    """A target is a density on the way from the prior to failure given the evidence."""

    hot: Mask
    power: float
    """The prior of the `hot` variables is raised to this power."""
    sharpness: float = 0.0
    """The measurements' likelihood is raised to this power."""
    slack: float = math.inf
    """The `shortfall` of what held is at most this."""
    bound: float = math.inf
    """The scaled `g` is at most this."""
    margin_scales: Array | float = 1.0
    mode_scales: Array | float = 1.0
    system: System = "series"

    @property
    def sds(self) -> Array:
        """These are the prior's standard deviations, as a column."""
        return np.where(self.hot, self.power**-0.5, 1.0)[:, None]

    @property
    def needs_g(self) -> bool:
        return self.bound < math.inf

    def at(self, value: Any, *names: str) -> "Tempered":
        return self._replace(**dict.fromkeys(names, value))

    def shortfall(self, points: Cloud) -> Array:
        """It is at most 0 where all conditions hold."""
        worst = (-points.margins / self.margin_scales).max(axis=0, initial=-np.inf)
        return np.where((points.margins > 0).all(axis=0), worst, np.where(np.isnan(worst), np.inf, worst + 1e-300))

    def g(self, points: Cloud) -> Array:
        return system_g(self.system, points.modes / self.mode_scales)

    def log_density(self, points: Cloud) -> Array:
        """Leaves out the bound on `g`, and the constant that it shares with the standard normal."""
        squares = np.square(points.u / self.sds).sum(axis=0)
        if self.sharpness:
            squares += self.sharpness * misfit(points)
        return np.where(self.shortfall(points) <= self.slack, -squares / 2, -np.inf)


def misfit(points: Cloud) -> Array:
    squares = np.square(points.residuals).sum(axis=0)
    return np.where(np.isnan(squares), np.inf, squares)


def scatter(rows: Array) -> Array:
    """Returns how far each row reaches below its median, as a column, so that rows in any units can be compared."""
    scales = np.ones((len(rows), 1))
    for scale, row in zip(scales, rows, strict=True):
        if len(finite := row[np.isfinite(row)]):
            low, middle = np.quantile(finite, [0.1, 0.5])
            # A row that does not vary gives no lead, and is put far away.
            scale[0] = middle - low if middle > low else np.ptp(finite) or abs(middle) / 10 or 1.0
    return np.clip(scales, 1e-100, 1e20)
