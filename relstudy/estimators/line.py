"""Line sampling averages `pf` along parallel lines (Koutsourelakis, Pradlwarter and Schuëller 2004).

Write `u = foot + t·α`, with `α` the direction of the design point and the foot at right angles to it. Then t is
standard normal, whatever the foot is, and

    pf = mean over feet of Σ [Φ(end) − Φ(begin)], summed over the stretches of the line that fail.
"""

from dataclasses import replace
from functools import partial

from relstudy.algorithms.branch_runs import find_for_sampling
from relstudy.algorithms.hidden_regions import scouts
from relstudy.algorithms.lines import Lines, lines_for, widest_grid
from relstudy.algorithms.mixture import Mixture
from relstudy.algorithms.mixture_check import missed_regions
from relstudy.algorithms.rays.search import RayGrid, SearchStep
from relstudy.algorithms.rays.sums import RAY_QUANTITIES, RaySums, with_refinement
from relstudy.algorithms.rays.tuning import GRID
from relstudy.algorithms.sampling import Sampling, sample_within
from relstudy.algorithms.strata.stratified import stratified
from relstudy.estimate import Estimate, Quantity, Status
from relstudy.plan import Plan, Problem, Steps, Stream, affordable


class Line(Sampling):
    """Line sampling."""

    search_step: SearchStep | None = None
    """The longest step along a line, in standard deviations. By default 1, or 0.25 where thin stretches show."""
    cross_check: bool | None = None
    """Look for failure regions that `g` does not lead to. It is on for code, solvers and conditional variables."""

    algorithms = ("branch_runs", "hidden_regions", "lines", "mixture", "mixture_check", "rays", "sampling", "strata")
    corrected_for = frozenset({"discrete", "switches", "black box"})
    budget = Sampling.budget | {"cross_check"}
    quantities = (
        *RAY_QUANTITIES,
        Quantity("n_design_points", "design points found"),
    )

    def calls(self, problem: Problem) -> float:
        return self.most_samples * widest_grid(self.search_step or GRID.step).calls

    @stratified("samples")
    def plan(self, problem: Problem, stream: Stream) -> Plan:
        found = yield from find_for_sampling(problem)
        lines = lines_for(found, stream, self.search_step or GRID.step)
        attempt = partial(self._attempt, problem, lines)
        estimate = yield from with_refinement(problem, attempt, lines.grid, fixed=self.search_step is not None)
        if found.doubt:
            estimate = estimate.flagged(Status.UNRELIABLE, found.doubt)
        elif not found.complete:
            cause = f"There may be more design points than the {len(found.points)} found, and those have no lines."
            estimate = estimate.flagged(Status.UNRELIABLE, f"{cause} Use directional, subset or auto.")
        cut_short = estimate.status is Status.TARGET_MISSED and bool(problem.meter.undone)
        if self._checks(problem) and (estimate.status is Status.OK or cut_short):
            steps = missed_regions(problem, stream.child("hidden"), found, Mixture.around(found), estimate)
            missed = yield from affordable(problem, steps, scouts.CHECK)
            for region in missed.regions[:1] if missed else ():
                finding = f"No design point leads to the failures around {region.described(problem)}."
                estimate = estimate.flagged(Status.UNRELIABLE, f"{finding} Use importance or auto.")
        return [estimate.adding(n_design_points=len(found.points))]

    def _checks(self, problem: Problem) -> bool:
        may_hide = problem.model.source or problem.space.is_conditional
        return bool(self.cross_check or (may_hide and scouts.wanted(self.cross_check, problem)))

    def _attempt(self, problem: Problem, lines: Lines, grid: RayGrid) -> Steps[Estimate]:
        lines, reserve = replace(lines, grid=grid), scouts.RESERVE * self._checks(problem)
        run = yield from sample_within(problem, lines, self.most_samples, self.target_cov, reserve=reserve)
        sums = RaySums.of(run.total)
        # Lines that pass through the overlap of two modes are rare, so allow for one that was not met.
        unseen_sd = sums.rare.mean / run.n if len(lines.distances) > 1 and problem.dim > 1 else 0.0
        return run.finish(sums.estimate(run.budget(), unseen_sd=unseen_sd))
