"""How often `auto` holds the known answers of problems with copulas, conditional variables and fields.

python -m benchmarks.dependence_accuracy
"""

import numpy as np

from benchmarks.timing import print_table
from tests.dependent import ANSWERS
from tests.harness import estimate

SEEDS = range(1, 21)


def row(name, runs):
    ratios = [found.pf / truth for found, truth in runs]
    ok = [found.holds(truth) for found, truth in runs if found.status == "ok"]
    ratio = f"{np.mean(ratios):.3f} ± {np.std(ratios, ddof=1) / len(runs) ** 0.5:.3f}"
    return [name, len(runs), len(ok), sum(ok), ratio, round(np.median([found.n_evals for found, _ in runs]))]


if __name__ == "__main__":
    runs = {name: [(estimate(tables, "auto", seed), pf) for seed in SEEDS] for name, (tables, pf) in ANSWERS.items()}
    rows = [*map(row, runs, runs.values()), row("all", [run for each in runs.values() for run in each])]
    print_table(["Problem", "Runs", "ok", "Of those, holding the truth", "pf over the truth", "Median calls"], rows)
