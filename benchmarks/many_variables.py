"""How the time and memory of `auto` and `cross_entropy` grow with the variables, as ratios to those of `subset`.

    python -m benchmarks.many_variables [SIZE ...]

The default sizes take about a minute. Memory is the most that Python and NumPy held during a run.
"""

import argparse
import tempfile
import time
import tracemalloc

from scipy.special import ndtr

import relstudy
from benchmarks.timing import print_table

BETA = 4
PROBLEMS = {"All": f"{BETA} - sum(v)/sqrt({{size}})", "Three": f"{BETA} - sum(v[0:3])/sqrt(3)"}
METHODS = {"subset": {"samples": 2000}, "auto": {}, "cross_entropy": {"samples": 2000}}


def measure(g, size, kind):
    """Returns the processor time, the peak memory and the results of one run."""
    variables = {"v": {"dist": "normal", "mean": 0, "sd": 1, "size": size}}
    study = relstudy.Study(variables=variables, model={"g": g.format(size=size)}, methods={kind: METHODS[kind]})
    with tempfile.TemporaryDirectory() as out:
        tracemalloc.start()
        start = time.process_time()
        found = relstudy.run(study, out=out, workers=0, quiet=True)[kind]
        spent = time.process_time() - start, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return *spent, found.status.item(), found.pf.item() / ndtr(-BETA), int(found.n_evals.item())


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sizes", nargs="*", type=int, default=[100, 1000, 10_000], metavar="SIZE")
    sizes, rows = parser.parse_args().sizes, []
    for kind in METHODS:  # imports and compiles
        measure(PROBLEMS["All"], 20, kind)
    for name, g in PROBLEMS.items():
        for size in sizes:
            seconds, peak, *_ = measure(g, size, "subset")
            for kind in list(METHODS)[1:]:
                own_seconds, own_peak, status, share, calls = measure(g, size, kind)
                costs = [own_seconds, own_seconds / seconds, round(own_peak / 1e6), own_peak / peak]
                rows.append([name, f"{size:,}", f"`{kind}`", *costs, f"{calls:,}", status, share])
    header = "Variables that matter; Of; Method; Time, s; Ratio; Memory, MB; Ratio; Calls; Status; pf over the truth"
    print_table(header.split("; "), rows)


if __name__ == "__main__":
    main()
