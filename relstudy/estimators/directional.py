"""Directional simulation averages the failure probability along rays from the origin (Deák 1980; Bjerager 1988).

Write `u = r·a` with a unit direction `a`. Then r² is χ² with `dim` degrees of freedom, whatever `a` is, and

    pf = mean over directions of Σ [χ²(end²) − χ²(begin²)], summed over the stretches of the ray that fail.
"""

from collections.abc import Iterator
from functools import partial
from typing import Literal, Self

from pydantic import model_validator

from relstudy.algorithms import directions, sampling
from relstudy.algorithms.directions import TAILS
from relstudy.algorithms.mode_check import checked_by_modes
from relstudy.algorithms.rays import distributions, search, sums
from relstudy.algorithms.rays.tuning import GRID
from relstudy.algorithms.strata.stratified import stratified
from relstudy.errors import Mistake
from relstudy.plan import Plan, Problem, Stream
from relstudy.settings import Count

_OPEN_BUDGET = 10**6  # directions, where only target_cov is given
_MOST_EVEN_RAYS = 10**7
_MOST_EVEN_DIM = 2000  # a turn is a square matrix


class Directional(sampling.Random):
    """Directional simulation."""

    divisions: Count | None = None
    """How many directions; for the even layout, in each turn. With `target_cov`, the most (then 1e6 by default)."""
    layout: Literal["random", "even"] = "random"
    """Independent directions, or a well-spread set that is turned at random."""
    rotations: Count = 8
    """How many independent turns of the even set."""
    search_step: search.SearchStep | None = None
    """The longest step along a ray, in standard deviations. By default 1, or 0.25 where thin stretches show."""

    algorithms = ("directions", "mode_check", "rays", "sampling", "strata")
    corrected_for = frozenset({"discrete", "switches"})
    budget = sampling.Random.budget | {"divisions", "rotations"}
    quantities = sums.RAY_QUANTITIES

    @model_validator(mode="after")
    def _has_budget(self) -> Self:
        if self.divisions is None and (self.target_cov is None or self.layout == "even"):
            raise Mistake("is missing", "Say how many directions to search, such as divisions = 1000.", "divisions")
        if self.layout == "even" and self._rays > _MOST_EVEN_RAYS:
            raise Mistake(
                f"times rotations must be at most {_MOST_EVEN_RAYS:g}, got {self._rays:g}",
                'Lower one of them, or use layout = "random".',
                "divisions",
            )
        return self

    @property
    def open_ended(self) -> bool:
        return self.divisions is None

    @property
    def _divisions(self) -> int:
        return self.divisions or _OPEN_BUDGET

    @property
    def _rays(self) -> int:
        return self._divisions * (self.rotations if self.layout == "even" else 1)

    def check(self, problem: Problem) -> Iterator[Mistake]:
        if self.layout == "even" and problem.dim > _MOST_EVEN_DIM:
            yield Mistake(
                f"cannot be even in more than {_MOST_EVEN_DIM} variables, got {problem.dim}",
                'Use layout = "random", or the method subset or auto.',
                "layout",
            )

    def calls(self, problem: Problem) -> float:
        radius = distributions.Radius(max(problem.dim, 1))
        return self._rays * search.RayGrid(radius, TAILS.left_out[0], self.search_step or GRID.step).calls

    @stratified("divisions")
    @checked_by_modes(guided=False)
    def plan(self, problem: Problem, stream: Stream) -> Plan:
        attempt = partial(directions.random_layout, problem, stream, self._divisions, self.target_cov)
        if self.layout == "even":
            attempt = partial(directions.even_layout, problem, stream, self._divisions, self.rotations, self.target_cov)
        estimate = None
        for tail in TAILS.left_out:
            grid = search.RayGrid(distributions.Radius(problem.dim), tail, self.search_step or GRID.step)
            steps = sums.with_refinement(problem, attempt, grid, fixed=self.search_step is not None)
            if estimate is None:
                estimate = yield from steps
            else:
                estimate = (yield from sampling.again(problem, steps, estimate, "the search farther out")) or estimate
            if estimate.pf > TAILS.margin * tail:
                break
        assert estimate is not None
        return [estimate]
