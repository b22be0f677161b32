"""Weighted histories start from a blend of densities over the latent variables of one period."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from relstudy.algorithms.periods.view import last_period, observing_calls
from relstudy.algorithms.proposal import Proposal
from relstudy.algorithms.updating.density import Density
from relstudy.algorithms.updating.points import Cloud, points_at
from relstudy.keys import keyed
from relstudy.plan import Array, Problem, Stream


@keyed("BlendOfDensities", "members", "shares", algorithm="period_sampling")
@dataclass(frozen=True)
class Blend:
    """Drawing and weighing may evaluate the evidence, which only a job may do."""

    members: tuple[Proposal | Density, ...]
    shares: Array

    @staticmethod
    def of(*weighed: tuple["Proposal | Density | Blend", float]) -> "Blend":
        blends = [(each if isinstance(each, Blend) else Blend((each,), np.ones(1)), share) for each, share in weighed]
        shares = np.concatenate([each.shares * share for each, share in blends])
        return Blend(tuple(member for each, _ in blends for member in each.members), shares / shares.sum())

    def calls(self, problem: Problem) -> int:
        """Returns the most model calls that it takes to draw one sample, and to weigh it by the evidence too."""
        bending = sum(each.evaluations for each in self.members if isinstance(each, Density))
        return (1 + bending) * observing_calls(problem)

    def draw(self, problem: Problem, stream: Stream, n: int) -> Array:
        view, counts = last_period(problem), stream.generator().multinomial(n, self.shares).tolist()
        return np.hstack(
            [
                each.draw(view, stream.child(at), count)
                if isinstance(each, Density)
                else each.draw(stream.child(at), count)
                for at, (each, count) in enumerate(zip(self.members, counts, strict=True))
                if count
            ]
        )

    def log_weights(self, problem: Problem, u: Array) -> Array:
        """Returns `log(φ/h)`."""
        view, squares = last_period(problem), np.square(u).sum(axis=0) / 2
        logs = np.array(
            [
                each.log_density(view, u) + squares if isinstance(each, Density) else -each.log_weights(u)[0]
                for each in self.members
            ]
        )
        logs += np.log(self.shares)[:, None]
        return np.asarray(-(top := logs.max(axis=0)) - np.log(np.exp(logs - top).sum(axis=0)))


class Starts(NamedTuple):
    points: Cloud
    """They hold what the evidence says, and no `g`."""
    log_prior: Array
    """This is `log(φ/h)`."""

    @staticmethod
    def of(problem: Problem, blend: Blend | None, stream: Stream, n: int) -> "Starts":
        """Without a blend the samples are plain."""
        view = last_period(problem)
        u = blend.draw(problem, stream, n) if blend else stream.normals(view.dim, n)
        points = points_at(view, u, False) if view.evidence else Cloud(u, u[:0], u[:0], u[:0], np.zeros(n, bool))
        return Starts(points, blend.log_weights(problem, u) if blend else np.zeros(n))

    @property
    def log_weights(self) -> Array:
        return self.log_prior + self.points.observed.log_likelihood
