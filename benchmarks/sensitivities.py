"""How often do the intervals of the sensitivities hold the exact answers?

`python -m benchmarks.sensitivities [SEEDS [METHOD or PROBLEM ...]]` prints the share for each problem and method. The
surrogate gets a tenth of the seeds, since each of its runs takes about as long as twenty of another method.
"""

import sys
from collections import defaultdict

import numpy as np
from scipy.special import ndtri

from relstudy.estimate import Status
from tests import harness
from tests.sensitivities.answers import KNOWN, UNSEEN, Known

METHODS = {
    "auto": {},
    "mc": {},
    "importance": {"samples": 1000, "cross_check": False},
    "cross_entropy": {"samples": 1000},
    "subset": {"samples": 2000, "cross_check": False},
    "line": {"samples": 200},
    "directional": {"divisions": 500},
    "surrogate": {},
}
FAILURES, MOST_SAMPLES = 200, 500_000  # of Monte Carlo
LEAST = 0.92


def held(known: Known, kind: str, seeds: int) -> dict[str, list[bool]]:
    """Says, for each result, whether each interval of the runs that ended `ok` holds."""
    pf, found = known.solve(known.tables["variables"])[0], defaultdict(list)
    settings = METHODS[kind] | ({"samples": round(FAILURES / min(pf, 1 - pf))} if kind == "mc" else {})
    for seed in range(seeds * (settings.get("samples", 0) <= MOST_SAMPLES)):
        estimate = harness.estimate(known.tables, kind, seed, sensitivities=True, **settings)
        for name, answer in known.answers.items() if estimate.status is Status.OK else ():
            low, high = (estimate.extras[f"{name}_{end}"] for end in ("low", "high"))
            found[name.removeprefix("group_")] += ((low <= answer) & (answer <= high))[np.isfinite(low)].tolist()
    return found


def main(seeds: int, chosen: list[str]) -> bool:
    kinds = [kind for kind in METHODS if kind in chosen] or list(METHODS)
    names = [name for name in KNOWN | UNSEEN if name in chosen]
    passed = True
    for title, problems in (("Tuned on", KNOWN), ("Not tuned on", UNSEEN)):
        print(f"\n{title:14} {'beta':>5}", *(f"{kind[:13]:>13}" for kind in kinds))
        totals: dict[str, list[bool]] = defaultdict(list)
        for name, known in ((name, known) for name, known in problems.items() if name in names or not names):
            print(f"{name:14} {-ndtri(known.solve(known.tables['variables'])[0]):5.2f}", end="")
            for kind in kinds:
                found = held(known, kind, max(seeds // 10, 1) if kind == "surrogate" else seeds)
                for result, own in found.items():
                    totals[kind] += own
                    totals[result] += own
                every = [each for own in found.values() for each in own]
                print(f" {np.mean(every):13.1%}" if every else f" {'-':>13}", end="", flush=True)
            print()
        for name, own in totals.items():
            print(f"  {name}: {np.mean(own):.1%} of {len(own):,} intervals")
        passed &= all(np.mean(own) >= LEAST for own in totals.values())
    return passed


if __name__ == "__main__":
    sys.exit(not main(int(sys.argv[1]) if sys.argv[1:] else 200, sys.argv[2:]))
