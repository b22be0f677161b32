"""A check that the chains did not follow a lesser failure mode.

Chains go where `g` falls fastest at first, and nothing in them shows a likelier mode that they never met. Scouts are
samples in random directions, at radii whose tail probability q is log-uniform between the estimate and 1. With the
weight `q·log(1/estimate)` they give an independent estimate of the failure probability within the largest radius, which
is a lower bound. With many variables a random direction finds nothing, so there are none.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammainccinv, gammaincinv

from relstudy.plan import Steps, evaluate
from relstudy.problem import Array, Problem
from relstudy.seeds import Stream

MOST_VARIABLES = 20


@dataclass(frozen=True, slots=True)
class Scouts:
    u: Array
    g: Array
    weight: Array

    def at_least(self, limit: float) -> float:
        """A lower 95% bound for `P(g <= limit)`: Poisson's, for the effective number of failing scouts."""
        weight = self.weight[self.g <= limit]
        if not len(weight):
            return 0.0
        total = float(weight.sum())
        count = 1 / float(np.square(weight / total).sum())
        return total * float(gammaincinv(count, 0.05)) / count

    def likeliest(self, limit: float) -> Array:
        """`(dim, 1)`: the failing scout nearest to the origin."""
        return self.u[:, [int(np.where(self.g <= limit, self.weight, 0).argmax())]]


def scout(problem: Problem, stream: Stream, n: int, estimate: float) -> Steps[Scouts]:
    rng = stream.generator()
    tail = estimate ** ((np.arange(n) + rng.random(n)) / n)
    u = rng.standard_normal((problem.dim, n))
    u *= np.sqrt(2 * gammainccinv(problem.dim / 2, tail)) / np.linalg.norm(u, axis=0)
    batch = yield from evaluate(problem, u, searching=True)
    return Scouts(u, batch.g, tail * -math.log(estimate) / n)
