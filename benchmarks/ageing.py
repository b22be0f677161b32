"""The time of one curve over the periods, beside that of a static run for each of them, and as the periods grow.

python -m benchmarks.ageing
"""

import time

from benchmarks.timing import best_seconds, print_table
from tests import harness
from tests.ageing.problems import followed, ln

YEARS = 50
PERMANENT = {"R0": ln(3.6, 0.12), "rate": ln(0.004, 0.4), "G": {"dist": "normal", "mean": 0.8, "sd": 0.08}}
LOAD = {"dist": "gumbel", "mean": 0.6, "cov": 0.3}


def over_time(periods):
    """The periods divide the same life, so that only their number changes."""
    model = {"g": f"R0*(1 - rate*t*{YEARS / periods}) - G - Q"}
    return {"time": {"periods": periods}, "variables": PERMANENT | {"Q": LOAD | {"renews": 1}}, "model": model}


def as_a_vector(years):
    return {
        "parameters": {"year": list(range(1, YEARS + 1))},
        "variables": PERMANENT | {"Q": LOAD | {"size": YEARS}},
        "model": {"g": f"min(margin[0:{years}])", "define": {"margin": "R0*(1 - rate*year) - G - Q"}},
    }


def curve(periods):
    seconds = best_seconds({"curve": lambda: followed(over_time(periods))}, 2)["curve"]
    found = followed(over_time(periods))
    return seconds, found.whole.n_evals, (found.sd / found.pf).max()


if __name__ == "__main__":
    counts = (25, 50, 100, 200, 400, 800)
    curves = {periods: curve(periods) for periods in counts}
    harness.estimate(as_a_vector(2), "auto")
    started = time.process_time()
    separate = [harness.estimate(as_a_vector(years), "auto") for years in range(1, YEARS + 1)]
    seconds = time.process_time() - started
    rows = [
        ["One run with [time]", *curves[YEARS], curves[YEARS][0] / seconds],
        ["50 static runs", seconds, sum(each.n_evals for each in separate), max(e.sd / e.pf for e in separate), 1.0],
    ]
    print_table(["50 years by auto", "Seconds", "Calls", "Largest c.o.v.", "Share of the time"], rows)
    rows = [[periods, *found, 1000 * found[0] / periods] for periods, found in curves.items()]
    print_table(["Periods", "Seconds", "Calls", "Largest c.o.v.", "Milliseconds for a period"], rows)
