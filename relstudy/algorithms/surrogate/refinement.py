"""Between two rounds of calls, one job fits the surrogate, integrates it, and chooses the next calls, if any."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from relstudy.algorithms.gaussian_process import squared_distances
from relstudy.algorithms.surrogate import designs, selection
from relstudy.algorithms.surrogate.audit import Audit
from relstudy.algorithms.surrogate.calls import Purpose
from relstudy.algorithms.surrogate.crashes import CrashRegion
from relstudy.algorithms.surrogate.emulator import Emulator, Observations, Slice
from relstudy.algorithms.surrogate.features import FARTHEST
from relstudy.algorithms.surrogate.integration import Normals, resampled
from relstudy.algorithms.surrogate.probability import Integral, SliceIntegrator
from relstudy.algorithms.surrogate.pursuit import Stray, beyond
from relstudy.algorithms.surrogate.tuning import (
    CRASHES_MATTER,
    HEMMED_IN,
    INFLATION,
    INSIDE,
    LEAST_GROWTH,
    REFIT,
    SCOUT_EVERY,
    SETTLED,
    STRAY,
)
from relstudy.estimate import Z95
from relstudy.keys import keyed
from relstudy.plan import Computing
from relstudy.problem import Array, Problem
from relstudy.streams import Stream

_SLICES_AT_ONCE = 3  # get the calls of one round, which keeps a long sweep as quick as a short one


@keyed("Fit", "thetas", "limit", "calls", "fitted_at", "restarted_at", "residuals", algorithm="surrogate")
class Fit(NamedTuple):
    """A fit has what it takes to build the emulator of the first so many `calls` again."""

    thetas: list[Array]
    limit: float
    calls: int = 0
    fitted_at: int = 0
    restarted_at: int = 0
    residuals: Array = np.empty(0)
    """Each call near the limit state was predicted before it was made, and missed by this many standard deviations."""

    def emulator(self, problem: Problem, seen: Observations) -> Emulator:
        emulator = Emulator(problem, seen.only(slice(self.calls)), self.limit).condition(self.thetas)
        if len(last := self.residuals[-INFLATION.residuals :]):
            emulator.inflation = max(math.sqrt(np.mean(np.minimum(last**2, INFLATION.most**2))), 1)
        return emulator


@keyed("SliceState", "proposal", "integral", "settled_at", algorithm="surrogate")
class SliceState(NamedTuple):
    proposal: list[Array]
    integral: list[float]
    settled_at: int | None
    """The slice has met the target ever since there were this many calls."""

    @property
    def found(self) -> Integral:
        return Integral(*self.integral)


class Refined(NamedTuple):
    """A record holds these fields in this order. If there are no further calls, the run is finished."""

    fit: Fit
    states: list[SliceState | None]
    integrated: list[int]
    predicted: Array
    """The last fit had predicted these values of the limit state, for the calls since."""
    residuals: Array
    """Those calls missed by so many of its standard deviations."""
    u: Array
    at: Array
    purposes: list[int]
    strays: list[Stray]
    """They are sought only when there is nothing else to do. The nearest comes first."""

    @classmethod
    def read(cls, stored: list[Any]) -> "Refined":
        states = [each and SliceState(*each) for each in stored[1]]
        return cls(Fit(*stored[0]), states, *stored[2:])._replace(strays=[Stray(*each) for each in stored[-1]])


@keyed(
    "Refine", "seen", "purposes", "slices", "fit", "states", "parallel", "target_cov", "stream", algorithm="surrogate"
)
@dataclass(frozen=True)
class Refine(Computing):
    seen: Observations
    purposes: tuple[int, ...]
    slices: tuple[Slice, ...]
    fit: Fit
    states: tuple[SliceState | None, ...]
    parallel: int
    target_cov: float
    stream: Stream

    def run(self, problem: Problem) -> Refined:
        return _Refinement(self, problem).refined()


def audited_slices(slices: tuple[Slice, ...]) -> list[int]:
    """Returns the slices at the ends of each parameter and of the limits, where a further mode would show first."""
    table = np.array([(*each.at, each.limit) for each in slices])
    ends = [np.flatnonzero(column == end(column)) for column in table.T[:-1] for end in (np.min, np.max)]
    ends = ends or [np.arange(len(slices))]
    return sorted({int(among[end(table[among, -1])]) for among in ends for end in (np.argmin, np.argmax)})


class _Refinement:
    def __init__(self, job: Refine, problem: Problem) -> None:
        self._job, self._problem, self._count = job, problem, len(job.seen.u)
        self._rng = job.stream.generator()
        self._size = job.parallel * max(self._count // (LEAST_GROWTH * job.parallel), 1)
        self._states, self._integrators = list(job.states), dict[int, SliceIntegrator]()
        self._predicted, self._residuals = self._tested()
        self._fit = self._refitted()
        self._emulator = self._fit.emulator(problem, job.seen)
        self._crashes = CrashRegion(problem.space, self._emulator, job.seen)
        self._chosen: list[tuple[Array, Array, int]] = []

    def _tested(self) -> tuple[Array, Array]:
        """Returns what the last fit predicted for the new calls, and its residuals there."""
        job = self._job
        new = job.seen.only(slice(job.fit.calls, None))
        if not job.fit.thetas or not len(new.u):
            return np.full(len(new.u), np.nan), np.full(len(new.u), np.nan)
        before = job.fit.emulator(self._problem, job.seen)
        return before.g(new.u, new.at), before.residuals(new, sorted({each.limit for each in job.slices}))

    def _refitted(self) -> Fit:
        last, count, known = self._job.fit, self._count, ~np.isnan(self._residuals)
        near = np.array(self._job.purposes[last.calls :]) == Purpose.NEAR_LIMIT
        fit = last._replace(calls=count, residuals=np.r_[last.residuals, self._residuals[known & near]])
        if count < REFIT.growth * last.fitted_at and np.abs(self._residuals[known]).max(initial=0) < INFLATION.most:
            return fit
        restart = count >= REFIT.restart_growth * last.restarted_at
        thetas = Emulator(self._problem, self._job.seen, last.limit).fit(last.thetas, self._rng if restart else None)
        return fit._replace(thetas=thetas, fitted_at=count, restarted_at=count if restart else last.restarted_at)

    def _integral(self, index: int) -> Integral:
        if index not in self._integrators:
            job, before = self._job, self._states[index]
            integrator = SliceIntegrator(self._emulator, self._crashes, self._problem.model.invalid, job.slices[index])
            found = integrator.adapt(
                self._rng, Normals(*before.proposal) if before else Normals.standard(self._problem.dim)
            )
            since = None
            if found.cov <= SETTLED.share_of_target * job.target_cov and not self._crashes_are_open(found):
                steady = (before and abs(found.pf - before.found.pf) <= SETTLED.change * found.pf) or not found.cov
                since = before.settled_at if before and steady and before.settled_at else self._count
            self._integrators[index] = integrator
            self._states[index] = SliceState([*integrator.proposal], [*found], since)
        state = self._states[index]
        assert state is not None
        return state.found

    def _crashes_are_open(self, found: Integral) -> bool:
        return self._problem.model.invalid == "bounds" and found.crashes_are_open(self._job.target_cov)

    def _unsettled(self) -> list[int]:
        """Integrates the slices, the worst first, until enough are found to choose calls for."""
        covs = [state.found.cov if state else math.inf for state in self._states]
        found = []
        for index in sorted(self._rng.permutation(len(covs)).tolist(), key=lambda index: -covs[index]):
            self._integral(index)
            if (state := self._states[index]) and state.settled_at is None:
                found.append(index)
            if len(found) >= _SLICES_AT_ONCE:
                break
        return found

    def _choose(self, u: Array, at: Array | tuple[float, ...], purpose: int) -> None:
        room = self._size - len(self._chosen)
        self._chosen += [
            (*pair, purpose) for pair in zip(u[:room], np.broadcast_to(at, (len(u), np.shape(at)[-1])), strict=False)
        ]

    def _audit(self, most: int) -> None:
        job, audited = self._job, audited_slices(self._job.slices)
        most = min(most, HEMMED_IN.most_calls * len(audited) - job.purposes.count(Purpose.AUDIT))
        for index in self._rng.permutation(audited).tolist():
            if most > 0:
                pf = self._integral(index).pf
                points = Audit(self._rng, self._problem.space, self._integrators[index], pf, job.seen).calls(most)
                self._choose(points, job.slices[index].at, Purpose.AUDIT)
                most -= len(points)

    def _scout(self, count: int) -> None:
        """The audit's calls serve as scouts, so that it has little left to do at the end."""
        before = len(self._chosen)
        self._audit(count)
        if count := count - len(self._chosen) + before:
            index = int(self._rng.choice(list(self._integrators)))
            pool = designs.on_sphere(self._rng, self._problem.dim, self._integral(index).pf)
            known = np.vstack([self._job.seen.u, *(u for u, _, _ in self._chosen)])
            distances = squared_distances(pool, known).min(axis=1)
            distances *= np.where(self._integrators[index].harmless(pool) > 0, 1, 0.1)
            self._choose(pool[designs.spread(pool, distances, count)], self._job.slices[index].at, Purpose.SCOUT)

    def _test_crashes(self, index: int) -> None:
        integrator, found, invalid = self._integrators[index], self._integral(index), self._problem.model.invalid
        own = integrator.z_of_surrogate
        counts = own < Z95 if invalid == "safe" else (own > -Z95) | self._crashes_are_open(found)
        negligible = CRASHES_MATTER * self._job.target_cov * found.pf / 4
        points = selection.near_crashes(self._crashes, integrator, counts, negligible)
        # Until the surrogate has its own part right, the crashes get half of the calls.
        draw = integrator.draw
        doubt = np.exp(draw.log_weights) @ ((np.abs(own) < Z95) & (np.abs(draw.z) < Z95))
        whole = doubt < Z95 * self._job.target_cov * found.pf
        count = self._size if whole else (self._size + self._count % 2) // 2
        self._choose(points[:count], integrator.where.at, Purpose.CRASH_TEST)

    def _learn(self, indices: list[int], most: int) -> None:
        if (count := min(most, self._size - len(self._chosen))) > 0:
            integrators = [self._integrators[each] for each in indices]
            pfs = [self._integral(each).pf for each in indices]
            self._choose(*selection.near_limit(self._rng, self._emulator, integrators, pfs, count), Purpose.NEAR_LIMIT)

    def _confirm(self) -> None:
        """The audit's distance depends on β, so it waits until calls near the limit state have tested that."""
        job, since = self._job, max(state.settled_at or 0 for state in self._states if state)
        untested = SETTLED.residuals - job.purposes.count(Purpose.NEAR_LIMIT)
        worst = sorted(self._integrators, key=lambda index: -self._integral(index).cov)[:_SLICES_AT_ONCE]
        self._learn(worst, max(untested, SETTLED.calls - job.purposes[since:].count(Purpose.NEAR_LIMIT)))
        if untested <= 0:
            inside = INSIDE.calls if job.seen.valid.all() else INSIDE.after_a_crash
            self._look_inside(worst[0], inside - job.purposes.count(Purpose.INSIDE))
            self._audit(self._size - len(self._chosen))

    def _look_inside(self, index: int, count: int) -> None:
        """Calls typical failures, since failure may end again behind the limit state, or the solver may crash there."""
        draw = self._integrators[index].draw
        if count > 0 and self._integral(index).pf > 0:
            logs = np.where(draw.z <= 0, draw.log_weights, -np.inf)
            u = draw.u[np.unique(resampled(self._rng, np.exp(logs - logs.max()), count))]
            self._choose(u.clip(-FARTHEST, FARTHEST), self._job.slices[index].at, Purpose.INSIDE)

    def _strays(self) -> list[Stray]:
        """A failure of another part than those at the design points is no stray, since that has its own process."""
        job, seen, found = self._job, self._job.seen, []
        for index in audited_slices(job.slices) if self._problem.dim >= STRAY.from_variables else ():
            if -ndtri(self._integral(index).pf) >= STRAY.least_beta:
                where, known = job.slices[index], self._integrators[index].design_points()
                calls = np.flatnonzero(seen.of_slice(where) & (seen.g <= where.limit) & ~beyond(seen.u, known))
                failing = seen.parts[calls] <= seen.logic.limits(where.limit).T
                own = failing[:, self._emulator.governing_at(known, where)].any(axis=1)
                found += [Stray(index, int(call), known) for call in calls[own]]
        return sorted(found, key=lambda stray: float(np.linalg.norm(seen.u[stray.call])))

    def refined(self) -> Refined:
        if unsettled := self._unsettled():
            self._scout((self._count + self._size) // SCOUT_EVERY - self._count // SCOUT_EVERY)
            if self._crashes:
                self._test_crashes(unsettled[0])
            self._learn(unsettled, self._size)
        else:
            self._confirm()
        u, at, purposes = zip(*self._chosen, strict=True) if self._chosen else ((), (), ())
        tests, strays = (self._predicted, self._residuals), [] if self._chosen else self._strays()
        return Refined(
            self._fit, self._states, [*self._integrators], *tests, np.array(u), np.array(at), [*purposes], strays
        )
