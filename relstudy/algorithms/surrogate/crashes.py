"""A crash has no value to fit, so this module asks only where else the solver might crash.

A cause is a measure of a point that is larger at some crashes than at every valid call: one variable, the most extreme
variable, the distance from the origin, or a part's predicted value. Its boundary lies somewhere between the two.
Crashes that no such measure explains well get an oblique plane. Those that nothing sets apart are scattered.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
import scipy
from scipy.special import log_ndtr

from relstudy.algorithms.surrogate.emulator import Emulator, Observations
from relstudy.algorithms.surrogate.features import FARTHEST, MOST_COMPONENTS
from relstudy.algorithms.surrogate.tuning import CAUSES
from relstudy.estimate import Z95
from relstudy.problem import Array, Indices, Mask, Space

_Cause: TypeAlias = Callable[[Array, Array], Array]
"""From points and their measures, a cause gives how surely each is valid: from `Z95` up if so, `-Z95` down if not."""
_POSSIBLE = 0.5  # A point has this sureness if only some of the rival causes predict a crash there.


class CrashRegion:
    def __init__(self, space: Space, emulator: Emulator, seen: Observations) -> None:
        self._space, self._emulator = space, emulator
        self._groups: list[list[_Cause]] = []
        """Each group of crashes has its rival causes."""
        points, valid = np.hstack([seen.u, seen.at]), seen.valid
        left = np.flatnonzero(~valid)
        left = left[np.argsort(np.linalg.norm(seen.u[left], axis=1), kind="stable")]
        scattered: list[int] = []
        if len(left):
            measures = self._measures(seen.u, seen.at)
            most_valid = measures[valid].max(axis=0)
        while len(left) and len(self._groups) < CAUSES.most_groups:
            beyond = measures[left] > most_valid + 1e-9 * np.abs(most_valid)
            counts = beyond.sum(axis=0)
            rivals = np.flatnonzero((counts == counts.max()) & (counts > 0))
            group = left[beyond[:, rivals[0]]] if len(rivals) else left[:1]
            rivals = rivals[beyond[np.isin(left, group)][:, rivals].all(axis=0)]
            causes: list[_Cause] = [partial(_between, k, most_valid[k], measures[group, k].min()) for k in rivals]
            if len(group) < CAUSES.believed_from and len(cut := _cut_off(points, valid, group, left)):
                causes, group = (causes if len(cut) == len(group) else []), cut
                causes.append(_ObliqueCause(points[valid], points[group]))
            if causes:
                self._groups.append(causes)
            else:
                scattered += group.tolist()
            left = left[~np.isin(left, group)]
        if len(left):
            self._groups, scattered = [], np.flatnonzero(~valid).tolist()
        self.scattered = np.array(scattered, int)
        """These calls crashed for no cause that their place shows."""

    def __bool__(self) -> bool:
        return bool(self._groups)

    def _measures(self, u: Array, at: Array) -> Array:
        scores = self._space.scores(np.array(np.clip(u, -FARTHEST, FARTHEST).T, order="C"))
        signed = np.vstack(
            [scores[: len(scores) * (len(scores) <= MOST_COMPONENTS)], self._emulator.parts(u, at), at.T]
        )
        extremes = scores.max(axis=0), -scores.min(axis=0), np.abs(scores).max(axis=0), np.linalg.norm(u, axis=1)
        return np.nan_to_num(np.vstack([signed, -signed, *extremes]).T)

    def by_cause(self, u: Array, at: Array) -> list[Array]:
        """Returns for each group how surely each of its causes calls the points valid."""
        at = np.broadcast_to(at, (len(u), at.shape[-1]))
        points, measures = np.hstack([u, at]), self._measures(u, at)
        return [np.array([cause(points, measures) for cause in causes]) for causes in self._groups]

    def z(self, u: Array, at: Array) -> Array:
        """Returns how surely the points are valid. A crash is predicted only where all rival causes agree on it."""
        if not self:
            return np.full(len(u), np.inf)
        groups = [(rivals.min(axis=0), rivals.max(axis=0)) for rivals in self.by_cause(u, at)]
        return np.asarray(np.min([np.maximum(least, np.minimum(most, _POSSIBLE)) for least, most in groups], axis=0))


def _between(measure: int, valid: float, crashed: float, points: Array, measures: Array) -> Array:
    with np.errstate(over="ignore"):
        z = Z95 * (valid + crashed - 2 * measures[:, measure]) / (crashed - valid)
    return np.asarray(z * (1 + 1e-9))  # the calls themselves are certain


def _cut_off(points: Array, valid: Mask, group: Indices, others: Indices) -> Indices:
    """Returns the group, with as many other crashes as one plane can cut off from the valid calls; or none."""

    def separable(crashes: Indices) -> bool:
        rows, bounds = np.vstack([points[valid], -points[crashes]]), np.r_[[1.0] * valid.sum(), [-1.001] * len(crashes)]
        return bool(scipy.optimize.linprog(np.zeros(points.shape[1]), rows, bounds, bounds=(None, None)).status == 0)

    if not separable(group):
        return group[:0]
    if separable(others):
        return others
    for crash in others[~np.isin(others, group)][: 4 * CAUSES.most_groups]:
        group = np.r_[group, crash] if separable(np.r_[group, crash]) else group
    return group


class _ObliqueCause:
    """The solver crashes where w·x > 1. Expectation propagation gives the posterior of w (Minka, 2001, chapter 5)."""

    def __init__(self, valid: Array, crashed: Array) -> None:
        x, edges = np.vstack([-valid, crashed]), np.r_[[-1.0] * len(valid), [1.0] * len(crashed)]
        x, edges = x[x.any(axis=1)], edges[x.any(axis=1)]
        dim = x.shape[1]
        precision, shift = dim * CAUSES.plane_distance**2 * np.eye(dim), np.zeros(dim)
        site_precision, site_shift = np.zeros((2, len(x)))
        for _ in range(60):
            self._covariance = np.linalg.inv(precision + x.T * site_precision @ x)
            self._mean = self._covariance @ (shift + x.T @ site_shift)
            variance = np.einsum("ij,ij->i", x @ self._covariance, x)
            cavity = 1 / np.maximum(1 / variance - site_precision, 1e-3 / variance)
            middle, sd = cavity * (x @ self._mean / variance - site_shift), np.sqrt(cavity)
            inside = np.maximum((middle - edges) / sd, -30)
            hazard = np.exp(-inside * inside / 2 - log_ndtr(inside)) / np.sqrt(2 * np.pi)
            kept = cavity * np.clip(1 - hazard * (hazard + inside), 1e-3, 1)
            site_precision += (1 / kept - 1 / cavity - site_precision) / 4
            site_shift += ((middle + sd * hazard) / kept - middle / cavity - site_shift) / 4

    def __call__(self, points: Array, measures: Array) -> Array:
        variance = np.einsum("ij,ij->i", points @ self._covariance, points)
        return np.asarray((1 - points @ self._mean) / np.sqrt(np.maximum(variance, 1e-300)))
