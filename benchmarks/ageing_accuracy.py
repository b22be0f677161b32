"""How often the intervals of `auto` hold the known curves of problems over time, which it was not tuned on.

python -m benchmarks.ageing_accuracy [--further] [PROBLEMS OF EACH FORM [FIRST NUMBER]]

With --further it runs forms that were written after the method, in place of new draws of those that it was tuned on.
"""

import sys

import numpy as np

from benchmarks.timing import print_table
from tests.ageing import further_problems, problems


def scored(known, seed):
    """Returns the periods to come, those that are ok, those of them that hold pf and period_pf, and more."""
    found = problems.followed(known.tables, seed=seed)
    ok = (found.status == "ok") & (known.pf > 0)
    holds = (found.low <= known.pf) & (known.pf <= found.high)
    in_period = (found.period_pf_low <= known.period_pf) & (known.period_pf <= found.period_pf_high)
    worst = np.abs(np.log(found.pf[ok] / known.pf[ok])).max(initial=0)
    return [np.count_nonzero(known.pf), ok.sum(), holds[ok].sum(), in_period[ok].sum(), worst, found.whole.n_evals]


def row(name, runs):
    periods, ok, holds, in_period, worst, calls = np.transpose(runs)
    shares = ok.sum() / periods.sum(), holds.sum() / ok.sum(), in_period.sum() / ok.sum(), np.expm1(worst.max())
    return [name, len(runs), *(f"{share:.1%}" for share in shares), f"{np.median(calls):,.0f}"]


def main(count=15, first=problems.FIRST_PUBLISHED, source=problems):
    numbers = range(first, first + count)
    runs = {form: [scored(source.drawn(form, number), number) for number in numbers] for form in source.FORMS}
    rows = [*map(row, runs, runs.values()), row("all forms", [run for each in runs.values() for run in each])]
    if source is problems:
        rows.append(row("the example", [scored(problems.decay(), seed) for seed in range(first, first + 4 * count)]))
    print_table(["Form", "Runs", "Periods ok", "pf held", "period_pf held", "Worst error", "Median calls"], rows)


if __name__ == "__main__":
    numbers = [int(word) for word in sys.argv[1:] if word != "--further"]
    main(*numbers, source=further_problems if "--further" in sys.argv else problems)
