"""One run of Pystra, in a Python of its own: python peer.py VARIABLES SEED

It prints each batch of standard normal points as a line of JSON, and reads the limit state's values as another. Its
last line is the result. Pystra fits its surrogates in standard normal space, so it loses nothing by being given that.
"""

import json
import sys
import warnings

import numpy as np
import pystra
from pystra import active_learning as al


class Subsets(al.SubsetSimulationEstimator):
    """The last estimate gets more samples, which cost no calls. With the default it often misses its own precision."""

    def estimate(self, *arguments, **options):
        return al.SubsetSimulationEstimator(n_samples=10_000).estimate(*arguments, **options)


def advised():
    """Its guide to active learning gives priority to these parts, after Moustapha, Marelli and Sudret (2022)."""
    stopping = al.AllCriteria(criteria=(al.BetaBounds(consecutive=2), al.BetaStability(consecutive=2)))
    return {"surrogate": "pc_kriging", "estimator": Subsets(), "stopping_criterion": stopping}


def main(dim, seed):
    names, model = [f"u{at}" for at in range(dim)], pystra.StochasticModel()
    for name in names:
        model.add_variable(pystra.Normal(name, 0, 1))

    def g(**u):
        print(json.dumps([np.ravel(u[name]).tolist() for name in names]), flush=True)
        return np.array(json.loads(input()))

    warnings.simplefilter("ignore")
    result = al.ActiveLearning(model, pystra.LimitState(g), rng=seed, **advised()).run()
    found = result.estimate
    pf, half = found.failure_probability, 1.96 * found.sampling_cov * found.failure_probability
    low, high = found.sampling_interval or (pf - half, pf + half)
    print(json.dumps({"ok": result.converged, "pf": pf, "low": low, "high": high, "rounds": len(result.history)}))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
