"""How often a predictive quantile is passed, and how `auto` does with variables that are fitted to data.

python -m benchmarks.fits
"""

import numpy as np
from scipy import stats
from scipy.special import ndtri

from benchmarks.timing import print_table
from relstudy.variables import VariableSettings
from tests import fitted
from tests.harness import estimate

SETS, COUNT, SEEDS = 2000, 10, 20
POPULATIONS = {
    "normal": stats.norm(30, 4),
    "lognormal": stats.lognorm(0.3, scale=30),
    "gumbel": stats.gumbel_r(30, 4),
    "weibull": stats.weibull_min(5, scale=30),
}


def passed(dist, fit):
    """Each set's chance that a further value passes its quantile is exact, so only the sets scatter."""
    population, quantiles = POPULATIONS[dist], []
    for data in population.rvs((SETS, COUNT), random_state=np.random.default_rng(0)):
        _, [run] = VariableSettings(dist=dist, data=data.tolist(), fit=fit).expand()
        quantiles.append(run.marginal.to_x(ndtri([0.01, 0.99])))
    low, high = np.transpose(quantiles)
    return [f"{p.mean():.2%} ± {stats.sem(p):.2%}" for p in (population.cdf(low), population.sf(high))]


def main():
    rows = [[dist, *passed(dist, "predictive"), *passed(dist, "mle")] for dist in POPULATIONS]
    print_table(["Family", "Below 1%, predictive", "Above 99%, predictive", "Below 1%, mle", "Above 99%, mle"], rows)
    rows = []
    for name, (tables, pf) in fitted.problems().items():
        found = [estimate(tables, "auto", seed) for seed in range(SEEDS)]
        held, ok = sum(each.holds(pf) for each in found), sum(each.status == "ok" for each in found)
        rows.append([name, pf, np.mean([each.pf for each in found]) / pf, f"{held} of {SEEDS}", f"{ok} of {SEEDS}"])
    print_table(["Problem", "Exact pf", "Mean estimate / exact", "Intervals that hold", "ok"], rows)


if __name__ == "__main__":
    main()
