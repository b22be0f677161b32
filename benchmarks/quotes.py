"""How often the range that `check` quotes holds the real calls: python -m benchmarks.quotes [--seeds START STOP]"""

import argparse
import shutil
import statistics
import tempfile

import relstudy
from benchmarks.auto_dynamic import CALLS, STUDIES, tables_at
from benchmarks.calibration.studies import BUDGETS, GENERATED
from benchmarks.timing import print_table
from relstudy.runner.quotes.totals import quotes
from tests import harness
from tests.generated import FIRST_PUBLISHED

METHODS = {"form": {}, "sorm": {}} | {kind: settings for kind, settings in BUDGETS.items() if kind != "mc"}
del METHODS["surrogate"]  # its range reaches up to max_evals, and is never rehearsed
STATIC = ("calculix_truss", "fragility", "pile_foundation", "resistance_load", "settlement", "shallow_foundation")


def holds(quote, calls):
    return quote.low <= calls <= quote.high


def trial(tables, kind, **settings):
    """Returns the quote for one method, and its real calls."""
    return quotes(harness.grid(tables, kind, **settings))[kind], harness.estimate(tables, kind, **settings).n_evals


def generated_rows(seeds):
    groups = [[make(seed).tables for seed in seeds] for make in GENERATED.values()]
    for kind, settings in METHODS.items():
        row = [f"`{kind}`"]
        for group in groups:
            trials = [trial(tables, kind, **settings) for tables in group]
            held = sum(holds(*each) for each in trials)
            ratio = statistics.median(quote.high / quote.low for quote, _ in trials)
            row += [f"{held} of {len(trials)}", f"{ratio:.1f}"]
        yield row


def static_rows():
    for name in STATIC:
        if name == "calculix_truss" and not shutil.which("ccx"):
            continue
        study = relstudy.load(STUDIES / f"{name}.toml")
        grid = study.grid()
        with tempfile.TemporaryDirectory() as out:
            results, quoted = relstudy.run(study, out=out, workers=0, quiet=True), quotes(grid)
            for method in grid.methods:
                # A cell that serves several thresholds stores its calls at each.
                calls = int(results[method.label].n_evals.sum()) // method.estimates_per_cell
                yield f"{name}, `{method.label}`", quoted[method.label], calls


def dynamic_cases():
    """Yields the runs of `auto` on the dynamic studies, with the calls that they are known to take."""
    for name, runs in CALLS.items():
        for threshold, calls in runs.items():
            yield f"{name} at {threshold}, `auto`", tables_at(name, threshold), calls


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", nargs=2, type=int, default=[FIRST_PUBLISHED, FIRST_PUBLISHED + 40])
    seeds = range(*parser.parse_args().seeds)
    print_table(["Method", "Formulas held", "Ratio", "Black boxes held", "Ratio"], generated_rows(seeds))
    dynamic = [(name, quotes(harness.grid(tables, "auto"))["auto"], calls) for name, tables, calls in dynamic_cases()]
    shipped = [*static_rows(), *dynamic]
    rows = [(name, quote, f"{calls:,}", "yes" if holds(quote, calls) else "no") for name, quote, calls in shipped]
    print_table(["Study", "Quote", "Real calls", "Held"], rows)
    print(f"The median ratio is {statistics.median(quote.high / quote.low for _, quote, _ in shipped):.1f}.")


if __name__ == "__main__":
    main()
