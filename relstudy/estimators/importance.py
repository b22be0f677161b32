"""Importance sampling takes `pf` as the mean of `1[g ≤ 0]·φ(u)/h(u)` over samples of a proposal h.

By default h is a mixture around all design points. With `center` or `offset` it is `N(center + offset, variance·I)`, as
in Takayama, Kubota and Honjo; the design points then only serve to check that it reaches them.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from relstudy.algorithms import by_variable, intervals, mixture_check, sampling, weights
from relstudy.algorithms.branch_runs import find_for_sampling
from relstudy.algorithms.design_points.find import (
    DESIGN_VALUES,
    DesignPoints,
    design_values,
)
from relstudy.algorithms.hidden_regions import scouts
from relstudy.algorithms.mixture import COVERED, FARTHEST, Mixture
from relstudy.algorithms.strata.stratified import stratified
from relstudy.errors import Mistake
from relstudy.estimate import MODE_PF, Estimate, Status
from relstudy.plan import Array, Plan, Problem, Steps, Stream, affordable
from relstudy.settings import Numbers, Positive


class Importance(sampling.Sampling):
    """Importance sampling around the design points, or around a given centre."""

    algorithms = (
        "branch_runs",
        "by_variable",
        "design_points",
        "hidden_regions",
        "intervals",
        "mixture",
        "mixture_check",
        "sampling",
        "strata",
        "weights",
    )
    budget = sampling.Sampling.budget | {"cross_check"}
    corrected_for = frozenset({"discrete", "switches", "black box"})
    quantities = (*sampling.HISTORY, *weights.WEIGHT_CHECKS, *DESIGN_VALUES, MODE_PF)

    center: dict[str, Numbers] | None = None
    """Values of the variables to sample around, in place of the design points. Those left out are at their median."""
    offset: dict[str, Numbers] | None = None
    """Moves the centre, in standard normal space, by variable."""
    variance: Positive = 1.0
    """Of the sampling density, in standard normal space. It must be above 0.5 for the error bar to hold."""
    cross_check: bool | None = None
    """Look for failure regions that `g` does not lead to, in some hundreds of calls. By default it is on."""

    def check(self, problem: Problem) -> Iterator[Mistake]:
        for key, read in (("center", self._center), ("offset", self._offset)):
            try:
                read(problem)
            except Mistake as mistake:
                yield mistake.under(key)

    def calls(self, problem: Problem) -> float:
        check = scouts.count() * scouts.wanted(self.cross_check, problem)
        return self.most_samples + check + 20 * (problem.dim + 2) * max(1, len(problem.model.modes))

    @stratified("samples")
    def plan(self, problem: Problem, stream: Stream) -> Plan:
        found = yield from find_for_sampling(problem)
        mixture = self._proposal(problem, found)
        reserve = scouts.RESERVE * scouts.wanted(self.cross_check, problem)
        estimate = yield from self._sample(problem, stream, found, mixture, reserve)
        if scouts.wanted(self.cross_check, problem) and not any(self._findings(problem, found, mixture, estimate)):
            steps = self._cross_checked(problem, stream, found, mixture, estimate)
            mixture, estimate = (yield from affordable(problem, steps, scouts.CHECK)) or (mixture, estimate)
        estimate = estimate.adding(n_design_points=len(found.points))
        if found.points:
            estimate = estimate.adding(**design_values(problem, found.points[0]))
        for status, message in self._findings(problem, found, mixture, estimate):
            estimate = estimate.flagged(status, message)
        return [estimate]

    def _sample(
        self, problem: Problem, stream: Stream, found: DesignPoints, mixture: Mixture, reserve: int = 0
    ) -> Steps[Estimate]:
        safe_side = found.origin_fails and not found.common
        safe_modes = tuple(mode.origin_fails and not mode.common for mode in found.modes)
        return weights.importance_sampling(
            problem, mixture, stream, self.most_samples, self.target_cov, safe_side, safe_modes, reserve
        )

    def _cross_checked(
        self, problem: Problem, stream: Stream, found: DesignPoints, mixture: Mixture, estimate: Estimate
    ) -> Steps[tuple[Mixture, Estimate]]:
        """Samples afresh if the mixture misses hidden regions. A density that the user gave is only flagged."""
        missed = yield from mixture_check.missed_regions(problem, stream.child("hidden"), found, mixture, estimate)
        if not missed.regions:
            return mixture, estimate
        place = missed.regions[0].described(problem)
        if self.center is not None or self.offset is not None:
            advice = "Remove center and offset."
        elif not missed.complete:
            advice = "Name the failure modes in a table, or use auto."
        else:
            mixture = mixture.adding([region.center for region in missed.regions], missed.shares)
            estimate = yield from self._sample(problem, stream.child("with hidden regions"), found, mixture)
            note = f"The samples also cover a region that no design point leads to, around {place}."
            return mixture, estimate.flagged(Status.OK, note)
        return mixture, estimate.flagged(
            Status.UNRELIABLE, f"Too few samples reach the region around {place}. {advice}"
        )

    def _proposal(self, problem: Problem, found: DesignPoints) -> Mixture:
        if self.center is None and self.offset is None:
            return Mixture.around(found, self.variance)
        center = found.points[0].u if self.center is None and found.points else self._center(problem)
        return Mixture.single(center + self._offset(problem), self.variance)

    def _center(self, problem: Problem) -> Array:
        origin = np.zeros(problem.dim)
        if not self.center:
            return origin
        x = by_variable.by_row(problem, problem.names, self.center, problem.space.to_x(origin[:, None])[:, 0])
        with np.errstate(all="ignore"):
            u = problem.space.to_u(x[:, None])[:, 0]
        if not (np.abs(u) < FARTHEST).all():
            row = _out_of_range(problem, x)
            raise Mistake(
                f"{x[row]:g} is not a value that the variable can take",
                "Give a value inside its range, in its own units.",
                problem.names[row],
            )
        return u

    def _offset(self, problem: Problem) -> Array:
        names = problem.space.latent_names
        offset = by_variable.by_row(problem, names, self.offset or {}, np.zeros(problem.dim))
        if abs(offset[row := int(np.abs(offset).argmax())]) >= FARTHEST:
            raise Mistake(
                f"{offset[row]:g} is too far",
                "Give it in standard deviations, not in the variable's units.",
                names[row],
            )
        return offset

    def _findings(
        self, problem: Problem, found: DesignPoints, mixture: Mixture, estimate: Estimate
    ) -> Iterator[tuple[Status, str]]:
        """Yields what the search knows against the estimate, which the samples cannot show."""
        given = self.center is not None or self.offset is not None
        if self.center is None and given and not found.points:
            yield Status.NOT_CONVERGED, "No design point was found, so offset counts from the medians. Give center."
        if self.variance <= 0.5:
            cause = f"With variance = {self.variance:g} the weights have no finite variance"
            yield Status.UNRELIABLE, f"{cause}, so the error bar means nothing. Use 1 or more."
        elif mixture.largest_weight == 1:
            return  # plain Monte Carlo, whose interval always holds
        elif found.doubt:
            yield Status.UNRELIABLE, found.doubt
        elif found.common:
            yield Status.UNRELIABLE, "The design point says little about where this model fails. Use mc or auto."
        elif not found.complete and not mixture.covers(found.points[0], estimate.n_samples, unknown=True):
            cause = f"There may be more design points than the {len(found.points)} found, and few samples reach those"
            yield Status.UNRELIABLE, f"{cause}. {intervals.RAISE_SAMPLES}"
        elif (u := _missed(found, mixture, estimate)) is not None:
            advice = "Remove center and offset, or raise variance." if given else "Raise samples, or set variance = 1."
            yield Status.UNRELIABLE, f"Too few samples reach the design point at {problem.described(u)}. {advice}"
        elif given and found.points and estimate.n_samples < (needed := mixture.samples_needed(found.points[0])):
            cause = "So far from the design point the weights are heavy-tailed"
            yield Status.UNRELIABLE, f"{cause}. Raise samples above {needed:.2g}, or remove center and offset."


def _out_of_range(problem: Problem, x: Array) -> int:
    """Returns the first component that takes a centre out of reach, when they leave their medians one by one."""
    medians = problem.space.to_x(np.zeros((problem.dim, 1)))
    for row in range(len(x)):
        medians[row] = x[row]
        if not (np.abs(problem.space.to_u(medians)) < FARTHEST).all():
            break
    return row


def _missed(found: DesignPoints, mixture: Mixture, estimate: Estimate) -> Array | None:
    """Returns a design point whose probability would shift the interval, though too few samples are expected there."""
    probabilities = found.probabilities or [ndtr(-abs(point.beta)) for point in found.points]
    for point, probability in zip(found.points, probabilities, strict=True):
        if probability > COVERED.share_of_sd * estimate.sd and not mixture.covers(point, estimate.n_samples):
            return point.u
    return None
