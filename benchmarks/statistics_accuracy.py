"""How often the intervals of `statistics` hold, by sampling and by its surrogate.

python -m benchmarks.statistics_accuracy [sampled | surrogate]
"""

import sys

import numpy as np

from benchmarks.timing import print_table
from tests.statistical import PROBLEMS, UNSEEN, described, holds

KINDS = {
    "Mean": ["output_mean"],
    "Sd": ["output_sd"],
    "Quantiles": ["output_quantile"],
    "Indices": ["sobol_first", "sobol_total"],
}


def measure(problems, seeds, **settings):
    """Every result counts, whatever its status. The error is that of the worst index of any seed."""
    rows, every = [], []
    for name, (tables, truths) in problems.items():
        results = [described(tables, seed, sobol=True, **settings)[0] for seed in range(seeds)]
        held = {key: np.ravel([holds(result, key, truth) for result in results]) for key, truth in truths.items()}
        shares = [[held[key] for key in keys if key in held] for keys in KINDS.values()]
        error = max(np.abs(result.extras[key] - truths[key]).max() for result in results for key in KINDS["Indices"])
        ok = sum(result.status == "ok" for result in results)
        rows.append([name, *(f"{np.concatenate(own).mean():.1%}" if own else "" for own in shares), f"{error:.3f}", ok])
        every += held.values()
    print(f"{settings}, {seeds} seeds: {np.concatenate(every).mean():.1%} of all intervals hold.\n")
    print_table(["Problem", *KINDS, "Largest error of an index", "ok"], rows)


def main(parts):
    if "sampled" in parts:
        measure(PROBLEMS | UNSEEN, 200, samples=4000)
    if "surrogate" in parts:
        measure({"Ishigami": PROBLEMS["Ishigami"]}, 20, max_evals=200)
        measure(UNSEEN, 10, max_evals=100)


if __name__ == "__main__":
    main(sys.argv[1:] or ["sampled", "surrogate"])
