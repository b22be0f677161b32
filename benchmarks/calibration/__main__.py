"""Runs the calibration and prints its tables. It resumes where it stopped; all of it takes about 45 core-minutes."""

import argparse
import sys
from pathlib import Path

from benchmarks.calibration import studies, tables
from benchmarks.calibration.score import score


def ours(method, known, options):
    """A pair that falls short is judged again, on five times as many fresh seeds."""
    first = score(studies.run(method, known, options.seeds, options.out, 0, options.workers), known)
    yield "relstudy", first
    if first.falls_short:
        yield "retrial", score(studies.run(method, known, 5 * options.seeds, options.out, 1, options.workers), known)


def theirs(method, known, options):
    if options.peer_seeds:
        from benchmarks.calibration import peer

        if method in peer.ALGORITHMS:
            yield "openturns", score(peer.run(method, known, options.peer_seeds, options.out), known)


def main(arguments=None):
    parser = argparse.ArgumentParser("python -m benchmarks.calibration", description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=studies.BUDGETS, default=list(studies.BUDGETS), metavar="KIND")
    parser.add_argument("--problems", nargs="+", choices=studies.PROBLEMS, default=studies.PROBLEMS, metavar="NAME")
    parser.add_argument("--seeds", type=int, default=400, help="for relstudy; 0 skips it")
    parser.add_argument("--peer-seeds", type=int, default=25, help="for OpenTURNS; 0 skips it")
    parser.add_argument("--workers", type=int, default=0, help="of a local dask cluster; 0 runs in this process")
    parser.add_argument(
        "--out", type=Path, default=Path("results/calibration"), help="delete it after changing a method"
    )
    parser.add_argument("--show", type=Path, metavar="CSV", help="only print the tables of an earlier run")
    options = parser.parse_args(arguments)
    path = options.show or options.out / "calibration.csv"
    for method in [] if options.show else options.methods:
        for name in options.problems:
            for side in [ours, theirs] if options.seeds else [theirs]:
                scores = dict(side(method, studies.PROBLEMS[name], options))
                tables.record(path, method, name, scores)
                for who, result in scores.items():
                    counts = f"{result.ok} of {result.runs} ok, {result.wrong} of those wrong"
                    print(f"{method}, {name}, {who}: {counts}", file=sys.stderr, flush=True)
    tables.show(tables.read(path))


if __name__ == "__main__":
    main()
