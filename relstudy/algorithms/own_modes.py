"""Samples that aim at a system's failures say little about a mode that mostly fails while the system stands.

So the modes get samples of their own, around their design points.
"""

import numpy as np

from relstudy.algorithms import Rule, sampling
from relstudy.algorithms.intervals import kish
from relstudy.algorithms.mixture import FARTHEST, Mixture
from relstudy.algorithms.modes.find import InternalModes
from relstudy.estimate import Estimate
from relstudy.gates import Gate
from relstudy.plan import Problem, Steps, Stream, evaluate
from relstudy.problem import Array

# So many samples for each mode give it a c.o.v. of about 7%. A large system gets at most so many in all, and no calls
# are spent on fewer than `fewest` for each mode. An estimate needs so many effective samples.
_SAMPLES = Rule(per_mode=600, most=20_000, fewest=50, effective=5)


def calls(problem: Problem) -> int:
    per_mode = _SAMPLES.per_mode if isinstance(problem.model.system, Gate) else 0
    return int(min(per_mode * len(problem.model.modes), _SAMPLES.most))


def with_own_samples(
    problem: Problem, stream: Stream, modes: InternalModes, estimate: Estimate, most: float = np.inf
) -> Steps[Estimate]:
    """Gives a system that is a formula its `mode_pf`, if that fits into the `most` calls and the cell's limit."""
    n = int(min(calls(problem), most, problem.meter.left))
    if n < max(_SAMPLES.fewest * len(problem.model.modes), 1):
        return estimate
    origin = np.zeros(problem.dim)
    by_mode = [[p.u for p in own if p.beta < FARTHEST] or [origin] for own in modes.by_owner(problem)] + [[origin]]
    shares = np.concatenate([np.full(len(own), 1 / len(own) / len(by_mode)) for own in by_mode])
    mixture = Mixture(np.concatenate(by_mode), np.ones(len(shares)), shares)
    found = yield from sampling.optional(problem, _estimated(problem, stream.child("own modes"), mixture, n))
    return estimate if found is None else estimate.adding(mode_pf=found)


def _estimated(problem: Problem, stream: Stream, mixture: Mixture, n: int) -> Steps[Array]:
    u = mixture.draw(stream, n)
    modes = (yield from evaluate(problem, u, searching=True)).modes
    assert modes is not None
    weights, found = np.exp(mixture.log_weights(u)[0]), []
    for g in modes:
        failing, safe = weights[g <= 0], weights[g > 0]
        if g.min() == g.max():  # such as a mode that reads only discrete variables, within one of their states
            found.append(float(g[0] <= 0))
        elif failing.sum() > safe.sum():
            found.append(max(1 - safe.sum() / n, 0))
        else:
            scaled = failing / failing.max(initial=1e-300)
            found.append(failing.sum() / n if kish(scaled.sum(), scaled @ scaled) >= _SAMPLES.effective else np.nan)
    return np.array(found)
