"""Runs the calibration and prints its tables. It resumes where it stopped; all of it takes over a core-hour."""

import argparse
import sys
from pathlib import Path

from benchmarks.calibration import studies, tables
from benchmarks.calibration.score import score
from tests.generated import FIRST_PUBLISHED

GROUPS = [*studies.LISTED, *studies.NUMBERED]


def ours(method, known, options):
    """A pair that falls short is judged again, on five times as many fresh seeds."""
    seeds = min(options.seeds, studies.MOST_SEEDS.get(method, options.seeds))
    first = score(studies.run(method, known, seeds, options.out, 0, options.workers), known)
    yield "relstudy", first
    if first.falls_short:
        yield "retrial", score(studies.run(method, known, 5 * seeds, options.out, 1, options.workers), known)


def theirs(method, known, options):
    if options.peer_seeds:
        from benchmarks.calibration import peer, translate

        if method in peer.ALGORITHMS and translate.can_express(known.tables):
            yield "openturns", score(peer.run(method, known, options.peer_seeds, options.out), known)


def generated(method, known, options):
    """So few runs cannot fall short by themselves, so they get no retrial."""
    runs = studies.run(method, known, options.generated_seeds, options.out, 0, options.workers)
    yield "relstudy", score(runs, known)


def chosen(options):
    """Yields each problem, with the functions that score a method on it."""
    groups = options.groups or ([] if options.problems else GROUPS)
    names = [*options.problems, *(name for group in groups for name in studies.LISTED.get(group, []))]
    for name in dict.fromkeys(names):
        yield studies.PROBLEMS[name], [ours, theirs] if options.seeds else [theirs]
    for group, make in studies.NUMBERED.items():
        if group in groups and options.seeds and options.generated_seeds:
            yield from ((make(number), [generated]) for number in range(*options.generated))


def main(arguments=None):
    parser = argparse.ArgumentParser("python -m benchmarks.calibration", description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=studies.BUDGETS, default=list(studies.BUDGETS), metavar="KIND")
    parser.add_argument("--groups", nargs="+", choices=GROUPS, help="all of them, unless --problems names some")
    parser.add_argument("--problems", nargs="+", choices=studies.PROBLEMS, default=[], metavar="NAME")
    parser.add_argument(
        "--generated",
        nargs=2,
        type=int,
        default=[FIRST_PUBLISHED, FIRST_PUBLISHED + 64],
        metavar=("START", "STOP"),
        help=f"the range of generated problems; tune only on those below {FIRST_PUBLISHED}",
    )
    parser.add_argument("--generated-seeds", type=int, default=2, help="for each generated problem")
    parser.add_argument("--seeds", type=int, default=400, help="for relstudy; 0 skips it")
    parser.add_argument("--peer-seeds", type=int, default=25, help="for OpenTURNS; 0 skips it")
    parser.add_argument("--workers", type=int, default=0, help="of a local dask cluster; 0 runs in this process")
    parser.add_argument(
        "--out", type=Path, default=Path("results/calibration"), help="delete it after changing a method"
    )
    parser.add_argument("--show", type=Path, metavar="CSV", help="only print the tables of an earlier run")
    options = parser.parse_args(arguments)
    path = options.show or options.out / "calibration.csv"
    problems = [] if options.show else list(chosen(options))
    if not problems and not options.show:
        parser.error("these options leave nothing to run; give seeds above 0, and a STOP above START")
    for method in options.methods:
        for known, sides in problems:
            for side in sides if studies.takes(method, known) else ():
                scores = dict(side(method, known, options))
                tables.record(path, method, known.name, scores)
                for who, result in scores.items():
                    counts = f"{result.ok} of {result.runs} ok, {result.wrong} of those wrong"
                    print(f"{method}, {known.name}, {who}: {counts}", file=sys.stderr, flush=True)
    tables.show(tables.read(path))


if __name__ == "__main__":
    main()
