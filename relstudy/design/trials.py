"""Trials run a cell's method, or something cheaper, at other designs. They keep the count of calls for the search."""

import math
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.special import ndtr

from relstudy.design.readings import BetaReading
from relstudy.design.tuning import FAR, FEASIBLE, LOG_FROM, MODE_SAMPLES, ROUGH, SCALE
from relstudy.errors import CellError, Mistake, OutOfCalls
from relstudy.estimate import Estimate, Status
from relstudy.gates import system_g
from relstudy.keys import keyed
from relstudy.plan import Array, CellAt, Estimator, Job, JobAt, Problem, T, by_batch
from relstudy.problem import Meter
from relstudy.settings import to_number
from relstudy.study.cell import Cell, Setup
from relstudy.study.checking import Reported
from relstudy.study.grid import Grid

Searching: TypeAlias = Generator[Sequence[tuple[Cell, Job | CellAt]], list[Any], T]
"""It yields rounds of what cells ask for, and gets for each its `value`, `calls`, `invalid` calls and `note`."""
Effort: TypeAlias = Literal["full", "rough", "form"]

_BESIDE_THE_MEDIAN = 0.01  # since a formula may be undefined at the median alone


class Index(NamedTuple):
    """This names the β of a case, for its system or for one mode alone."""

    case: int = 0
    mode: int | None = None


@keyed("AboveTheLimit", "u")
@dataclass(frozen=True)
class _AboveTheLimit(Job):
    """This job gives a row for each mode, of how far the points lie above the limit. It is NaN where invalid."""

    u: Array

    @property
    def searching(self) -> bool:
        return True

    def calls(self) -> float:
        return int(self.u.shape[1])

    def run(self, problem: Problem) -> Any:
        batch = problem.evaluate(self.u)
        rows = (batch.g[None] if batch.modes is None else batch.modes) - problem.limits[0]
        return rows if batch.invalid is None else np.where(batch.invalid, np.nan, rows)


class Trials:
    """A design `x` has a coordinate from 0 to 1 for each unknown. `cells` has the search's cell for each case."""

    def __init__(self, grid: Grid, cell: Cell) -> None:
        assert grid.goal and cell.search
        self._grid, self.goal, self.stream = grid, grid.goal, cell.stream
        places = [cell.origin._replace(point=index) for index in cell.search.points]
        self.cells = [replace(cell, origin=origin, search=None) for origin in places]
        points = [grid.points.at(index) for index in cell.search.points]
        self.names = list(self.goal.unknowns)
        self._lower, self._upper = np.transpose([each.bounds(points[0]) for each in self.goal.unknowns.values()])
        self._by_factors = (self._lower > 0) & (self._upper >= LOG_FROM * self._lower)
        self._ends = self._scaled(self._lower), self._scaled(self._upper)
        guess = self._scaled(np.array([points[0].values[name] for name in self.names]))
        self.guess: Array = (guess - self._ends[0]) / (self._ends[1] - self._ends[0])
        self.targets = [float(grid.target.at(point) or 0) for point in points]
        self.weights = np.array([to_number(self.goal.weight, point) for point in points])
        self.method = grid.method_of(cell)
        self._variants = [
            variant for variant in map(self.method.variants[cell.search.combination].at, points) if variant
        ]
        self.estimator = self._variants[0].estimator
        self.meters = [Meter(most=each.estimator.max_evals or math.inf) for each in self._variants]
        self._problems: dict[int, Problem] = {}
        self._costs: dict[bytes, float] = {}
        self._medians: dict[tuple[bytes, int], Array] = {}
        self._settled: dict[tuple[bytes, Index, str], BetaReading] = {}
        self._drawn = 0
        self._ranges: dict[Index, float] = {}
        self.met_once = False
        """If true, the method has found some design that surely meets the target."""
        self._estimates = 0  # This counts the full estimates of all indices.

    def problem(self, case: int = 0) -> Problem:
        """Returns a case's problem at the first guess."""
        if case not in self._problems:
            self._problems[case] = self._grid.setup_at(self.cells[case], {}).problem()
        return self._problems[case]

    def setup(self, x: Array, case: int) -> Setup:
        return self._grid.setup_at(self.cells[case], self.parameters(x))

    def along(self, axis: int, places: Sequence[float] = (0, 0.5, 1)) -> list[Array]:
        """Returns the first guess with one unknown moved to each of these places."""
        return [np.where(np.arange(len(self.names)) == axis, at, self.guess) for at in places]

    @cached_property
    def share_a_space(self) -> bool:
        """Says whether the designs have the same latent variables, which a field that changes with them may not."""
        designs = [self.guess, *(x for axis in range(len(self.names)) for x in self.along(axis))]
        names = [{tuple(self.setup(x, case).space.latent_names) for x in designs} for case in range(len(self.cells))]
        return all(len(each) == 1 for each in names)

    def estimator_of(self, case: int) -> Estimator:
        return self._variants[case].estimator

    @property
    def sampled(self) -> bool:
        return self.estimator.replicated

    @cached_property
    def indices(self) -> list[Index]:
        """The goal is about these."""
        if self.goal.each_mode and (modes := self.problem().model.modes):
            return [Index(0, mode) for mode in range(len(modes))]
        return [Index(case) for case in range(len(self.cells))]

    @cached_property
    def conditions(self) -> list[Index]:
        """These modes read nothing random, as a limit on a ratio of dimensions does. They hold or fail for certain."""
        modes, criterion = [index for index in self.indices if index.mode is not None], self.method.criterion
        parameters = self._grid.points.names.keys()
        return [index for index in modes if parameters >= set(criterion.of_modes(self._modes(index)).formulas.reads)]

    def _modes(self, index: Index) -> tuple[int, ...]:
        """A series system is estimated without its conditions, in which no method could find a design point."""
        if index.mode is not None:
            return (index.mode,)
        if not self.conditions or self.problem().model.system != "series":
            return ()
        return tuple(each.mode or 0 for each in self.indices if each not in self.conditions)

    def _scaled(self, values: Array) -> Array:
        return np.asarray(np.log(values, out=values.astype(float), where=self._by_factors))

    def values(self, x: Array) -> Array:
        scaled = self._ends[0] * (1 - x) + self._ends[1] * x
        values = np.exp(scaled, out=scaled, where=self._by_factors)
        return np.asarray(np.select([x <= 0, x >= 1], [self._lower, self._upper], values))

    def scale(self, x: Array) -> Array:
        """Returns the length along each axis that steps and tolerances are shares of."""
        sizes = np.where(self._by_factors, 1, abs(self.values(x))) / (self._ends[1] - self._ends[0])
        return np.asarray(np.clip(SCALE.of_the_value * sizes, SCALE.least, 1))

    def parameters(self, x: Array) -> dict[str, float]:
        return dict(zip(self.names, self.values(x).tolist(), strict=True))

    def described(self, x: Array) -> str:
        return ", ".join(f"{name} = {value:.4g}" for name, value in self.parameters(x).items())

    def cost(self, x: Array) -> float:
        if (key := x.tobytes()) not in self._costs:
            point = self._grid.points.at(self.cells[0].origin.point, tuple(sorted(self.parameters(x).items())))
            try:
                self._costs[key] = to_number(self.goal.cost, point)
            except (Mistake, Reported):
                raise CellError(f"The cost has no finite value at {self.described(x)}. Narrow the bounds.") from None
        return self._costs[key]

    def run(self, asked: Sequence[tuple[int, Job | CellAt]]) -> Searching[list[Any]]:
        """Runs one round, in which each job or cell belongs to a case. Returns their values."""
        results = (yield [(self.cells[case], job) for case, job in asked]) if asked else []
        for (case, _), result in zip(asked, results, strict=True):
            meter = self.meters[case]
            meter.calls, meter.invalid = meter.calls + result.calls, meter.invalid + result.invalid
            meter.note = meter.note or result.note
        return [result.value for result in results]

    def margins(self, asked: Sequence[tuple[Array, int, Array]]) -> Searching[list[Array]]:
        """Evaluates each mode at the points `u` of each design and case. Raises `OutOfCalls`.

        Where a design has more latent variables than the points, the rest are 0.
        """
        for case in {case for _, case, _ in asked}:
            if sum(u.shape[1] for _, own, u in asked if own == case) > self.meters[case].left:
                raise OutOfCalls
        jobs, counts = [], []
        for x, case, u in asked:
            size, parameters = self.problem(case).batch, self.parameters(x)
            if (lacking := self.setup(x, case).space.dim - len(u)) != 0:
                u = np.pad(u, [(0, lacking), (0, 0)]) if lacking > 0 else u[:lacking]
            parts = by_batch(u, size)
            jobs += [(case, JobAt(parameters, _AboveTheLimit(part))) for part in parts]
            counts.append(len(parts))
        found = iter((yield from self.run(jobs)))
        return [np.hstack([next(found) for _ in range(count)]) for count in counts]

    def read(
        self, designs: Sequence[Array], effort: Effort, indices: Sequence[Index] = ()
    ) -> Searching[list[list[BetaReading]]]:
        """Returns a reading of each index at each design. Samples are always fresh. Raises `OutOfCalls`."""
        indices, drawn = indices or self.indices, self.sampled and effort != "form"
        kind = "form" if effort == "form" else self.method.kind
        places = {(x.tobytes(), index, kind): x for x in designs for index in indices}
        known = {} if drawn else self._settled
        new = [(place, x) for place, x in places.items() if place not in known]
        yield from self._find_medians([(x, place[1].case) for place, x in new])
        if self.conditions and not self._ranges:
            yield from self._measure_conditions()
        valid = [(place, x) for place, x in new if not (self._is_invalid(x, place[1]) or place[1] in self.conditions)]
        counts = np.bincount([place[1].case for place, _ in valid], minlength=len(self.cells))
        asked = [(index.case, self._cell(x, index, effort, int(counts[index.case]))) for (_, index, _), x in valid]
        outcomes = dict(zip((place for place, _ in valid), (yield from self.run(asked)), strict=True))
        self._estimates += len(asked) * (effort == "full")
        for place, x in new:
            known[place] = self._reading(x, place[1], outcomes[place].results[0] if place in outcomes else None)
        found = [[known[x.tobytes(), index, kind] for index in indices] for x in designs]
        if kind == self.method.kind and indices == self.indices:
            self.met_once |= any(all(each.side > 0 for each in readings) for readings in found)
        return found

    def _measure_conditions(self) -> Searching[None]:
        """A condition has no β to follow, so its own value stands in, scaled by how far that ranges."""
        designs = [x for axis in range(len(self.names)) for x in self.along(axis, (0, 1))]
        yield from self._find_medians([(x, 0) for x in designs])
        for index in self.conditions:
            values = np.array([self._median(x, index) for x in designs])
            finite = values[np.isfinite(values)]
            self._ranges[index] = float(np.ptp(finite) or abs(finite[0]) or 1) if len(finite) else 1.0

    def _find_medians(self, wanted: Sequence[tuple[Array, int]]) -> Searching[None]:
        """One call tells the side of a design that has no design point, and whether the model works there at all."""
        for shift in (0.0, _BESIDE_THE_MEDIAN):
            places = {(x.tobytes(), case): x for x, case in wanted}
            places = {place: x for place, x in places.items() if np.isnan(self._medians.get(place, np.nan)).all()}
            asked = [(x, case, np.full((self.problem(case).dim, 1), shift)) for (_, case), x in places.items()]
            self._medians |= zip(places, (yield from self.margins(asked)), strict=True)

    def _median(self, x: Array, index: Index) -> float:
        rows = self._medians[x.tobytes(), index.case][:, 0]
        return float(system_g(self.problem(index.case).model.system, rows) if index.mode is None else rows[index.mode])

    def _is_invalid(self, x: Array, index: Index) -> bool:
        # The call at the medians meets only the first record, which says nothing about the others.
        decides = self.problem().model.invalid != "safe" and not self.goal.over_records
        return decides and math.isnan(self._median(x, index))

    def _reading(self, x: Array, index: Index, result: Estimate | None) -> BetaReading:
        if index in self.conditions and not math.isnan(g := self._median(x, index)):
            # The margin keeps a design that the optimiser takes for feasible on the side where the condition holds.
            excess = float(np.clip(2 * FAR * g / self._ranges[index], -1e6, 1e6)) - 2 * FEASIBLE.within
            return BetaReading(excess, excess, excess, Estimate(pf := float(g <= 0), 0, pf, pf), certain=True)
        if result is None:
            finding = (
                f"The model gives no valid result at the medians with {self.described(x)}, which counts as failure."
            )
            result = Estimate(status=Status.NOT_CONVERGED, message=finding)
            doubts = ((Status.UNRELIABLE, finding),) * (self.problem().model.invalid == "bounds")
            return BetaReading(-FAR, -math.inf, -FAR, result, doubts)
        if math.isnan(result.pf) and "max_evals" in result.message:
            raise OutOfCalls
        mode = "" if index.mode is None else self.problem().model.modes[index.mode]
        return BetaReading.of(result, self.targets[index.case], not self._median(x, index) <= 0, mode)

    def _cell(self, x: Array, index: Index, effort: Effort, beside: int) -> CellAt:
        """`beside` is the number of this case's cells in the same round, which share the calls that are left."""
        variant, self._drawn = self._variants[index.case], self._drawn + 1
        own, lighter = effort != "form" or self.method.kind == "form", self._lighter(index, effort)
        settings = {**variant.settings, **lighter} if own else {}
        if math.isfinite(left := self.meters[index.case].left):
            given = {**dict(variant.estimator), **lighter} if own else {}
            draws = max([1, *(given.get(name) or 0 for name in variant.estimator.counts_of_draws)])
            if left // beside < draws:
                raise OutOfCalls
            # A method that samples until it reaches a c.o.v. would leave nothing for the estimates to come.
            to_come = (self.goal.estimates(True) * len(self.indices) - self._estimates) / len(self.cells)
            share = left / (max(to_come, beside + 1) if given.get("target_cov") else beside)
            settings["max_evals"] = int(min(max(share, draws), given.get("max_evals") or left))
        settings = {name: value for name, value in settings.items() if value is not None}
        stream = self.stream.child(0 if self.goal.over_records else self._drawn) if own and self.sampled else None
        return CellAt(self.parameters(x), self.method.kind if own else "form", settings, stream, self._modes(index))

    def _lighter(self, index: Index, effort: Effort) -> Mapping[str, Any]:
        """Returns the settings that keep an estimate from spending calls on a precision that the search cannot use."""
        estimator: Any = self._variants[index.case].estimator
        kind, pf = self.method.kind, max(float(ndtr(-self.targets[index.case])), 1e-100)
        if effort != "rough" or not hasattr(estimator, "target_cov"):
            if kind == "mc" and index.mode is not None and estimator.target_cov:
                return {"samples": min(estimator.most_samples, math.ceil(MODE_SAMPLES / pf / estimator.target_cov**2))}
            return {}
        settings = {"target_cov": max(estimator.target_cov or 0, ROUGH.cov)}
        if kind == "mc":
            settings["samples"] = min(estimator.most_samples, math.ceil(ROUGH.failures / pf))
        elif kind == "auto" and not (self.problem().time or self.problem().evidence):
            settings["max_evals"] = min(estimator.max_evals, ROUGH.calls)
        elif kind == "subset":
            levels = 1 + math.ceil(math.log(ROUGH.share_of_pf * pf) / math.log(estimator.p0))
            samples = min(estimator.samples or ROUGH.level_samples, ROUGH.level_samples)
            return {"target_cov": None, "samples": samples, "levels": estimator.levels or levels}
        return settings
