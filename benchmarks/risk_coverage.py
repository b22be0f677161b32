"""How often the intervals hold over simulated sets of records: `python -m benchmarks.risk_coverage [SETS]`.

Each record has a capacity, the intensity at which it makes the structure fail. The sets go straight to the interval of
`pf` and to the fit, as a run's counts would. The true values come from the population, by quadrature.
"""

import sys
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import stats
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from benchmarks.timing import print_table
from relstudy.algorithms.records.scatter import with_scatter
from relstudy.derived.risk import with_risk
from relstudy.estimate import Estimate
from relstudy.study.hazard import Hazard
from relstudy.study.risk import Exposure, Site


class SetUp(NamedTuple):
    stripes: np.ndarray
    scatter: float
    """The records' capacities have a median of 1 and this logarithmic standard deviation."""
    slope: float
    """The hazard falls with this power."""
    records: int = 20
    structure: float = 0.0
    """Another variable scatters the capacity by this much, and each record gets `samples` draws of it."""
    samples: int = 1
    erratic: float = 0.0
    """This part of a record's scatter is new at each stripe, so that it may survive above an intensity that failed."""
    shape: object = stats.norm


WHILE_WRITING = {
    "8 stripes": SetUp(np.geomspace(0.3, 3, 8), 0.4, 2.5),
    "stripes up to the median": SetUp(np.linspace(0.2, 1, 8), 0.43, 2.5),
    "with a variable": SetUp(np.geomspace(0.3, 3, 8), 0.35, 2.5, structure=0.25, samples=200),
}
HELD_OUT = {
    "5 stripes, wide scatter": SetUp(np.geomspace(0.2, 3, 5), 0.6, 2),
    "15 even stripes, steep hazard": SetUp(np.linspace(0.2, 3, 15), 0.3, 4),
    "coarse stripes": SetUp(np.array([0.25, 0.5, 0.75, 1, 1.5, 2]), 0.3, 3),
    "erratic records": SetUp(np.geomspace(0.35, 2.5, 10), 0.45, 3, erratic=0.5),
    "one draw of a variable": SetUp(np.geomspace(0.3, 2.5, 7), 0.3, 3, structure=0.3),
    "the variable dominates": SetUp(np.geomspace(0.2, 2, 7), 0.15, 3, structure=0.4, samples=500),
    "small probabilities only": SetUp(np.geomspace(0.15, 0.6, 5), 0.25, 3.5, structure=0.3, samples=10**6),
    "Weibull capacities": SetUp(np.geomspace(0.25, 2.5, 9), 0.3, 2, shape=stats.gumbel_l(0.286, 0.78)),
    "11 records": SetUp(np.geomspace(0.4, 2.5, 10), 0.4, 3, records=11),
    "44 records": SetUp(np.geomspace(0.3, 2.2, 9), 0.5, 2.2, records=44),
}


def true_pf(setup, x):
    if setup.shape is stats.norm:
        return ndtr(np.log(x) / np.hypot(setup.scatter, setup.structure))
    return setup.shape.cdf(np.log(x) / setup.scatter)


def truths(setup):
    x = np.geomspace(1e-6, 1e3, 40_001)
    rate = 1e-4 * np.sqrt(x[1:] * x[:-1]) ** -setup.slope @ np.diff(true_pf(setup, x))
    return brentq(lambda x: true_pf(setup, x) - 0.5, 0.1, 10), rate


def simulated(setup, sets, seed):
    """Returns the results of so many sets of records, with their risk."""
    generator, size = np.random.default_rng(seed), (sets, len(setup.stripes), setup.records)
    lasting = setup.shape.rvs(size=(sets, 1, setup.records), random_state=generator)
    shifts = np.sqrt(1 - setup.erratic**2) * lasting + setup.erratic * generator.standard_normal(size)
    margins = np.log(setup.stripes)[:, None] - setup.scatter * shifts
    each = generator.binomial(setup.samples, ndtr(margins / max(setup.structure, 1e-9))) / setup.samples
    rows = each.reshape(-1, setup.records)
    errors = np.sqrt((rows * (1 - rows)).sum(axis=1) / max(setup.samples - 1, 1)) / setup.records
    found = [with_scatter(Estimate(row.mean(), sd), row, row, ()) for row, sd in zip(rows, errors, strict=True)]
    calls = np.full(len(found), setup.records * setup.samples)
    columns = dict(zip(("pf", "pf_low", "pf_high"), np.array([(e.pf, e.low, e.high) for e in found]).T, strict=True))
    columns |= {"beta": -ndtri(columns["pf"]), "status": np.array([e.status.value for e in found], object)}
    columns |= {"n_samples": calls, "n_evals": calls, "n_invalid": 0 * calls}
    variables = {name: (("set", "im"), column.reshape(size[:2])) for name, column in columns.items()}
    variables["record_pf"] = ("set", "im", "record"), each
    group = xr.Dataset(variables, {"im": setup.stripes}, {"kind": "mc", "variables": ""})
    hazard = Hazard(np.array([0.0, 1.0]), np.log(1e-4) - np.array([0, setup.slope]), tabulated=False)
    return with_risk(group, Exposure("im", (Site(hazard, 50),), 1), shared_draws=False)


def coverage(setup, sets, seed=0):
    """Returns the shares of sets with a curve and with the status ok; then those of the intervals that hold."""
    found, (median, rate) = simulated(setup, sets, seed), truths(setup)
    fitted, ok = found.fragility_median.notnull().values, found.risk_status.values == "ok"

    def holds(name, truth):
        return ((found[f"{name}_low"] <= truth) & (truth <= found[f"{name}_high"])).values

    of_rate, of_pf = holds("annual_rate", rate), holds("pf", true_pf(setup, setup.stripes))
    shares = [fitted, ok, holds("fragility_median", median)[fitted], of_rate[fitted], of_rate[ok]]
    width = np.median((found.annual_rate_high / found.annual_rate_low).values[fitted])
    return [*(share.mean() if len(share) else np.nan for share in shares), of_pf.mean(axis=0).min(), width]


def main(sets=1000):
    header = ["set-up", "has a curve", "ok", "median holds", "rate holds", "rate holds if ok", "pf holds, worst stripe"]
    for setups in (WHILE_WRITING, HELD_OUT):
        rows = ((name, coverage(setup, sets)) for name, setup in setups.items())
        print_table(
            [*header, "rate: high/low"], [[name, *(f"{s:.1%}" for s in row[:-1]), row[-1]] for name, row in rows]
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
