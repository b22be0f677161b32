"""A density is fitted to particles, with a part for each cluster.

A part starts from the posterior of the linearised measurements, which a few slopes give among any number of variables.
The particles change it only where they differ from that by more than chance (Marchenko and Pastur, 1967).
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from relstudy.algorithms.posterior.clusters import clusters
from relstudy.algorithms.posterior.tuning import CHANCE, SPLITS, SUBSPACE, WIDENING
from relstudy.algorithms.updating.density import Bend, Chart, Density, Part, difference_step
from relstudy.algorithms.updating.points import Cloud, Exploring, Tempered, is_free, points_at
from relstudy.algorithms.updating.tuning import BENDING
from relstudy.keys import keyed
from relstudy.plan import Steps
from relstudy.problem import Array, Indices, Problem, discrete_latents


def fitted(problem: Problem, points: Cloud, target: Tempered, last: Density, calls: float) -> Steps[Density]:
    """If the evidence needs the model, parts bend only as far as so many `calls` allow."""
    _, distinct, copies = np.unique(points.u[0], return_index=True, return_counts=True)
    hints = np.hstack([part.chart.basis[:, : SPLITS.hints] for part in last.parts[: SPLITS.directions]])
    most_bending = math.inf if is_free(problem) else (problem.batch > 1) * calls // BENDING.samples
    costs = not is_free(problem) or target.needs_g
    return Density.read(*(yield [_FitDensity(points.take(distinct), copies, target, hints, most_bending, costs)]))


@keyed("FitDensity", "points", "copies", "target", "hints", "most_bending", "costs", algorithm="posterior")
@dataclass(frozen=True)
class _FitDensity(Exploring):
    points: Cloud
    copies: Indices
    """Each point weighs as much as its copies, but tells no more than one."""
    target: Tempered
    hints: Array
    """Clusters may lie apart along these columns."""
    most_bending: float
    """Moving a sample may evaluate the evidence so many times."""
    costs: bool

    def calls(self) -> float:
        return len(self.points.u) * self.costs

    def most_calls(self) -> float:
        return math.inf if self.costs else 0

    def run(self, problem: Problem) -> Any:
        """Every sample pays for each part that bends, so fewer of those are preferred."""
        ways = clusters(self.points.u / self.target.sds, _by_mode(self.points, self.target), self.hints)
        fits = [self._fit(problem, ways[-1])]
        if any(part.chart.bend for part in fits[0][2]):
            fits += [self._fit(problem, groups) for groups in ways[:-1][: BENDING.fewer_parts]]
        _, sizes, parts = max(fits, key=lambda fit: fit[0])
        shares = sizes**SPLITS.flattening
        return Density(parts, shares / shares.sum()).stored()

    def _fit(self, problem: Problem, groups: list[Indices]) -> tuple[float, Array, tuple[Part, ...]]:
        """Returns the score of a part for each group, their shares of the points, and the parts."""
        how = self.target, self.most_bending / (len(groups) + 2)
        scores, parts = zip(
            *(_part(problem, self.points.take(each), self.copies[each], *how) for each in groups), strict=True
        )
        sizes = np.array([self.copies[group].sum() for group in groups]) / self.copies.sum()
        return (
            sizes @ (scores + np.log(sizes)) - BENDING.price * sum(bool(each.chart.bend) for each in parts),
            sizes,
            parts,
        )


def _by_mode(points: Cloud, target: Tempered) -> list[Indices]:
    """The failures of each mode of a system form a group, and those of the rarest ones form another."""
    if len(points.modes) < 2 or not target.needs_g or target.system == "parallel":
        return [np.arange(points.n)]
    governing = (points.modes / target.mode_scales == target.g(points)).argmax(axis=0)
    counts = np.bincount(governing)
    common = [mode for mode in np.argsort(-counts)[: SPLITS.most_by_mode] if counts[mode] >= SPLITS.fewest / 2]
    groups = [*(governing == mode for mode in common), ~np.isin(governing, common)]
    return [np.flatnonzero(group) for group in groups if group.any()]


def _part(
    problem: Problem, points: Cloud, copies: Indices, target: Tempered, most_bending: float
) -> tuple[float, Part]:
    """Returns the mean log density of the points, and their part."""
    v, (dim, n) = points.u / target.sds, points.u.shape
    central = int(np.square(v - v.mean(axis=1, keepdims=True)).sum(axis=0).argmin())
    strengths, directions, misfit = np.empty(0), np.empty((dim, 0)), 0.0
    if target.sharpness and len(points.residuals):
        around = _around(problem, points.u[:, central], target, False)
        slopes = math.sqrt(target.sharpness) * _slopes(problem, around.residuals)
        left, strengths, right = np.linalg.svd(slopes, full_matrices=False)
        off = math.sqrt(target.sharpness) * (points.residuals - points.residuals[:, [central]])
        off = left.T[strengths > BENDING.slope] @ (off - slopes @ (v - v[:, [central]]))
        misfit, directions = float(np.square(off).sum() / n), right[strengths > SUBSPACE.least_slope].T
    others = np.eye(dim) if dim <= SUBSPACE.all_up_to else _informed(problem, points, target, directions)
    chart = Chart(target.sds, _extended(directions, others))
    sds = np.ones(chart.basis.shape[1])
    sds[: directions.shape[1]] = 1 / np.hypot(1, strengths[: directions.shape[1]])
    k = int(np.count_nonzero(strengths > BENDING.slope))
    flat = _in_chart(problem, points.u, shares := copies / copies.sum(), chart, sds)
    bend = Bend((directions[:, :k].T @ v).mean(axis=1), target.sharpness)
    if not misfit > BENDING.misfit**2 or bend.evaluations > most_bending:
        return flat
    bent = _in_chart(problem, points.u, shares, chart._replace(bend=bend), np.r_[np.ones(k), sds[k:]])
    return bent if bent[0] > flat[0] + BENDING.price else flat


def _in_chart(problem: Problem, u: Array, shares: Array, chart: Chart, sds: Array) -> tuple[float, Part]:
    """Returns the mean log density of the points, and the part. The coordinates should have these `sds`."""
    y, rest, jacobian = chart.coordinates(problem, u)
    mean, r, n = y @ shares, len(y), 1 / float(shares @ shares)
    white = (y - mean[:, None]) / sds[:, None]
    variances, axes = np.linalg.eigh((white * shares) @ white.T * n / max(n - 1, 1))
    chance = CHANCE * math.sqrt(r / n)
    spreads = np.sqrt(np.maximum(variances, 1e-24))
    spreads = np.where(abs(spreads - 1) <= chance + (n < 4), 1, np.clip(1, spreads, WIDENING * spreads))
    part = Part(chart, mean, sds[:, None] * axes * spreads)
    return float(part.log_density_in_chart(y, rest, jacobian) @ shares), part


def _around(problem: Problem, u: Array, target: Tempered, with_g: bool) -> Cloud:
    steps = np.diag(difference_step(problem) * target.sds[:, 0])
    return points_at(problem, np.column_stack([u, u[:, None] + steps]), with_g)


def _slopes(problem: Problem, rows: Array) -> Array:
    """A discrete variable has no slope, even if its step was crossed."""
    slopes = np.nan_to_num((rows[:, 1:] - rows[:, :1]) / difference_step(problem), posinf=0, neginf=0)
    return np.asarray(np.clip(slopes, -1e100, 1e100) * ~discrete_latents(problem.space))


def _informed(problem: Problem, points: Cloud, target: Tempered, known: Array) -> Array:
    """Returns further directions in which the particles may differ from the prior, as columns."""
    (dim, n), found = points.u.shape, [np.empty((len(points.u), 0))]
    held = target.slack < math.inf and len(points.margins)
    count = min(max(SUBSPACE.calls // dim, 1), SUBSPACE.points, max(n // SPLITS.fewest**2, 1))
    for u in points.u[:, np.linspace(0, n - 1, count + 2).astype(int)[1:-1]].T if held or target.needs_g else ():
        around = _around(problem, u, target, target.needs_g)
        rows = [target.shortfall(around)] * bool(held) + ([target.g(around)] if target.needs_g else [])
        found.append(_slopes(problem, np.array(rows)).T)
    basis, v = _extended(known, np.hstack(found)), points.u / target.sds
    rest = v - basis @ (basis.T @ v)
    mean, excess = rest.mean(axis=1), np.square(rest).mean(axis=1) - 1
    apart = np.maximum(abs(mean), excess / math.sqrt(2)) * math.sqrt(n) > SUBSPACE.errors
    shifted = n * (mean @ mean) > SUBSPACE.errors / 2 * dim + SUBSPACE.errors**2
    return np.column_stack([*found, np.eye(dim)[:, apart], *[mean] * bool(shifted)])


def _extended(basis: Array, columns: Array) -> Array:
    """Adds what is new in the columns to an orthonormal basis."""
    sizes = np.linalg.norm(columns, axis=0)
    units = columns[:, sizes > 0] / sizes[sizes > 0]
    axes, strengths, _ = np.linalg.svd(units - basis @ (basis.T @ units), full_matrices=False)
    return np.hstack([basis, axes[:, strengths > 0.02]])
