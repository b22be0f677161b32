"""Measures `surrogate` where the calibration does not: black boxes, noise, a hidden mode, and a shared sweep."""

import argparse
import time
import zlib
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from benchmarks.timing import print_table
from tests import harness, truss
from tests.generated import black_box
from tests.problems import BENCHMARKS, Known


def altered(known, change):
    """Returns the problem as a black box whose values pass through `change`."""
    margin = black_box(known).tables["model"]["python"]
    return replace(known, tables=known.tables | {"model": {"python": lambda **x: change(np.atleast_1d(margin(**x)))}})


def with_noise(known):
    """The noise is 1% of half the range of the middle 68% of g. It depends only on the inputs, as a mesh's does."""
    problem = harness.problem(known.tables)
    g = problem.evaluate(np.random.default_rng(0).standard_normal((problem.dim, 4000))).g
    sd = 0.01 * np.ptp(np.quantile(g, [0.16, 0.84])) / 2
    return altered(
        known, lambda g: g + sd * np.array([np.random.default_rng(bits).normal() for bits in g.view(np.uint64)])
    )


def with_four_digits(known):
    return altered(known, lambda g: np.array([float(f"{value:.4g}") for value in g]))


def steep_modes(seed):
    """Two planes at β = 3.5 lie at right angles. The second is ten times steeper, and reads 1, 3 or 15 variables."""
    rng = np.random.default_rng(seed)
    for count in (1, 3, 15):
        steep = rng.permutation(rng.standard_normal(15) * (np.arange(15) < count))
        steep /= np.linalg.norm(steep)
        first = 1 - steep * steep.sum()
        planes = np.array([first / np.linalg.norm(first), 10 * steep])

        def margin(x, planes=planes):
            return (np.c_[[3.5, 35]] - planes @ x).min(axis=0)

        variables = {"x": {"dist": "normal", "mean": 0, "sd": 1, "size": 15}}
        yield Known(f"steep-{count}", {"variables": variables, "model": {"python": margin}}, 1 - ndtr(3.5) ** 2)


def singly(problems):
    def runs(seed):
        for known in problems(seed):
            yield harness.problem(known.tables).dim, known.tables, {}, [known]

    return runs


SETS = {
    "formulas": singly(lambda seed: BENCHMARKS.values()),
    "black-boxes": singly(lambda seed: map(black_box, BENCHMARKS.values())),
    "noise": singly(lambda seed: map(with_noise, BENCHMARKS.values())),
    "digits": singly(lambda seed: map(with_four_digits, BENCHMARKS.values())),
    "steep": singly(steep_modes),
    "truss": lambda seed: [(10, truss.tables(), {"across": ["height"]}, list(map(truss.known, truss.HEIGHTS)))],
}


def measured(name, seeds):
    rows, seconds = [], []
    for seed in range(seeds):
        for dim, tables, settings, answers in SETS[name](1000 + seed):
            own_seed, start = zlib.crc32(f"{answers[0].name} {seed}".encode()) >> 1, time.process_time()
            found = harness.estimates(tables, "surrogate", own_seed, parallel=8, **settings)
            seconds += [(time.process_time() - start) / len(found)] * (dim <= 20)
            for each, known in zip(found, answers, strict=True):
                slack = 2 * known.pf_se
                rows.append((each.status == "ok", each.low - slack <= known.pf <= each.high + slack, each.n_evals))
    ok, holds, calls = np.transpose(rows)
    shares = ok.mean(), (ok * holds).sum() / max(ok.sum(), 1), (ok * (1 - holds)).mean()
    times = f"{np.median(seconds):.1f} / {max(seconds):.1f}"
    return [name, len(rows), *(f"{share:.1%}" for share in shares), f"{np.median(calls):.0f} / {calls.max()}", times]


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.surrogate", description=__doc__)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    parser.add_argument("--seeds", type=int, default=2, help="steep and truss get ten times as many")
    options = parser.parse_args()
    harness.estimate(BENCHMARKS["RP8"].tables, "surrogate")  # imports are not timed
    rows = [measured(name, options.seeds * (10 if name in ("steep", "truss") else 1)) for name in options.sets]
    print_table(["set", "estimates", "ok", "coverage", "ok and wrong", "calls", "seconds a cell"], rows)


if __name__ == "__main__":
    main()
