"""How often do `ok` intervals hold the truth, given evidence? The generated problems were not tuned on."""

import argparse
import time

import numpy as np

from benchmarks.calibration.score import Runs, pooled, score
from benchmarks.calibration.studies import seed_of
from tests import harness
from tests.evidence.problems import FAMILIES, NAMED, from_a_solver, updated
from tests.generated import FIRST_PUBLISHED

# Each row has a kind, its settings, whether a solver gives the evidence, and its share of the seeds and problems.
ROWS = {
    "auto": ("auto", {}, False, 1.0),
    "subset": ("subset", {}, False, 1.0),
    "mc": ("mc", {"samples": 2e5}, False, 1.0),
    "auto-solver": ("auto", {}, True, 0.3),
    "surrogate-solver": ("surrogate", {"parallel": 8}, True, 0.3),
}


def scored(known, kind, settings, seeds):
    found = [harness.estimate(known.tables, kind, seed_of(known, attempt), **settings) for attempt in range(seeds)]
    columns = np.array([[each.pf, each.low, each.high, each.n_evals] for each in found]).T
    return score(Runs(np.array([each.status == "ok" for each in found]), *columns), known)


def main(arguments=None):
    parser = argparse.ArgumentParser("python -m benchmarks.evidence", description=__doc__)
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    parser.add_argument("--seeds", type=int, default=30, help="for each named problem")
    parser.add_argument("--each", type=int, default=10, help="problems of each family, with one seed each")
    parser.add_argument("--families", nargs="+", default=[family.__name__ for family in FAMILIES])
    options = parser.parse_args(arguments)
    print("| Method | Problems | Runs | ok | Of those, hold | Off by a factor of 2 | Median calls | Seconds a run |")
    for row in options.rows:
        kind, settings, boxed, share = ROWS[row]
        numbers = range(FIRST_PUBLISHED, FIRST_PUBLISHED + len(FAMILIES) * round(share * options.each))
        groups = {"named": (list(NAMED.values()), round(share * options.seeds))} if options.seeds else {}
        for family in options.families:
            groups[family] = [updated(n) for n in numbers if FAMILIES[n % len(FAMILIES)].__name__ == family], 1
        for name, (problems, seeds) in groups.items():
            start = time.process_time()
            total = pooled(scored(from_a_solver(each) if boxed else each, kind, settings, seeds) for each in problems)
            counts = total.runs, total.ok, total.ok - total.wrong, int(total.far_off), f"{total.calls:,.0f}"
            seconds = f"{(time.process_time() - start) / total.runs:.1f}"
            print("| " + " | ".join(map(str, [row, name, *counts, seconds])) + " |", flush=True)


if __name__ == "__main__":
    main()
