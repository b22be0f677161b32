"""The figures of docs/evidence/paper-subset.md: the building's curves, each variant over many seeds, error bars.

The reference values come from a separate program, and are good to 5% (10% below 1e-4).
"""

import argparse
import math
import tomllib
from pathlib import Path

import numpy as np
from scipy.special import ndtr

from benchmarks.timing import print_table
from relstudy.system.threads import one_thread
from tests import harness

STUDY = tomllib.loads((Path(__file__).parents[1] / "studies" / "shear_building.toml").read_text())
CURVES = {
    "drift[0]": {
        0.01: 0.583,
        0.015: 0.143,
        0.02: 2.08e-2,
        0.0225: 6.99e-3,
        0.025: 2.16e-3,
        0.0275: 6.25e-4,
        0.0294: 2.45e-4,
        0.0325: 5.1e-5,
        0.035: 1.25e-5,
    },
    "roof": {0.05: 0.364, 0.06: 4.91e-2, 0.07: 3.46e-3, 0.075: 8.1e-4, 0.08: 1.74e-4, 0.085: 3.8e-5},
}
VARIANTS = {
    "mmh": {"sampler": "mmh"},
    "mmh, shifted": {"sampler": "mmh", "shift": {"stiffness[0]": -1}},
    "crossover": {"sampler": "crossover"},
    "conditional": {"sampler": "conditional"},
    "crossover-mh": {"sampler": "crossover-mh"},
}


def building(response, threshold):
    model = STUDY["model"] | {"response": response, "threshold": threshold}
    return {"parameters": STUDY["parameters"], "variables": STUDY["variables"], "model": model}


def curves(samples):
    rows = []
    for response, reference in CURVES.items():
        found = harness.estimates(building(response, list(reference)), "mc", samples=samples)
        for (threshold, truth), each in zip(reference.items(), found, strict=True):
            rows.append(
                [response, threshold, truth, each.pf, (each.pf - truth) / math.sqrt(truth * (1 - truth) / samples)]
            )
    print_table(["Response", "Threshold", "Reference", f"mc, {samples:,} samples", "Standard errors apart"], rows)


def summary(tables, truth, seeds, **settings):
    found = harness.estimates(tables, "subset", replicates=seeds, **settings)
    pf, sd = np.array([(each.pf, each.sd) for each in found]).T
    ok = [each for each in found if each.status == "ok"]
    scatter = pf.std(ddof=1)
    return {
        "Mean": pf.mean(),
        "Its standard error": scatter / math.sqrt(seeds),
        "Mean over truth": pf.mean() / truth,
        "C.o.v. of a run": scatter / pf.mean(),
        "Rms pf_sd over scatter": math.sqrt(np.mean(sd**2)) / scatter,
        "Intervals that hold": f"{np.mean([each.holds(truth) for each in found]):.1%}",
        "ok": f"{len(ok) / seeds:.1%}",
        "ok and wrong": f"{sum(not each.holds(truth) for each in ok) / seeds:.1%}",
    }


def print_summaries(title, summaries):
    print_table([title, *next(iter(summaries.values()))], [[name, *row.values()] for name, row in summaries.items()])


def variants(seeds):
    tables, truth = building("drift[0]", 0.0294), CURVES["drift[0]"][0.0294]
    summaries = {
        f"{samples}, {name}": summary(tables, truth, seeds, samples=samples, levels=6, **settings)
        for samples in (100, 1000)
        for name, settings in VARIANTS.items()
    }
    print_summaries(f"Per level and sampler, {seeds} seeds", summaries)


def error_bars(seeds):
    tables = {
        "variables": {"x": {"dist": "normal", "mean": 0, "sd": 1, "size": 100}},
        "model": {"g": "4.75 - sum(x)/10"},
    }
    summaries = {name: summary(tables, ndtr(-4.75), seeds, sampler=name) for name in ("conditional", "mmh")}
    print_summaries(f"Linear, 100 variables, β = 4.75, {seeds} seeds", summaries)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=float, default=3e5, help="for each Monte Carlo curve")
    parser.add_argument("--seeds", type=int, default=100, help="on the building; four times as many on the formula")
    arguments = parser.parse_args()
    with one_thread():
        curves(int(arguments.samples))
        variants(arguments.seeds)
        error_bars(4 * arguments.seeds)
