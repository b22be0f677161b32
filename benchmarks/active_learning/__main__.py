"""python -m benchmarks.active_learning --peer PYTHON [--seeds N]

PYTHON is a Python 3.12 or later that has `pystra[al]==2.0.0`. Without it, only relstudy runs. Both get each problem as
a black box. The peer's runs are kept in `--out`, since they take far longer.
"""

import argparse
import json
import os
import resource
import subprocess
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.timing import print_table
from tests import harness, truss
from tests.generated import black_box
from tests.problems import BENCHMARKS

NAMES = ("RP22", "four-branch", "RP25", "RP111", "RP14", "RP8", "undamped-oscillator-0.6", "RP38")
PROBLEMS = [*(BENCHMARKS[name] for name in NAMES), truss.known(2.0)]
CONTENDERS = {"relstudy": "`surrogate`", "pystra": "Pystra"}


def own_run(known, seed):
    model = known.tables["model"]
    g = model.get("g") or f"{model['threshold']} - ({model['response']})"
    tables = black_box(replace(known, tables=known.tables | {"model": {"g": g}})).tables
    started = time.process_time()
    found = harness.estimate(tables, "surrogate", seed, parallel=8)
    result = {"ok": found.status == "ok", "pf": found.pf, "low": found.low, "high": found.high, "calls": found.n_evals}
    return result | {"rounds": found.extras["n_rounds"], "seconds": time.process_time() - started}


def peer_run(python, known, seed):
    problem, calls = harness.problem(known.tables), 0
    line = [python, Path(__file__).with_name("peer.py"), str(problem.dim), str(seed)]
    one_thread = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": ""}
    before, pipe = resource.getrusage(resource.RUSAGE_CHILDREN), subprocess.PIPE
    with subprocess.Popen(line, stdin=pipe, stdout=pipe, text=True, env=os.environ | one_thread) as peer:
        while isinstance(message := json.loads(peer.stdout.readline()), list):
            calls += len(message[0])
            print(
                json.dumps((problem.evaluate(np.array(message)).g - problem.limits[0]).tolist()),
                file=peer.stdin,
                flush=True,
            )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return message | {"calls": calls, "seconds": after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime}


def run(options, contender, known, seed):
    if contender == "relstudy":
        result = own_run(known, seed)
    else:
        path = options.out / f"{contender}-{known.name}-{seed}.json"
        if not path.exists():
            path.write_text(json.dumps(peer_run(options.peer, known, seed)), encoding="utf-8")
        result = json.loads(path.read_text(encoding="utf-8"))
    return result | {"error": abs(result["pf"] / known.pf - 1), "held": result["low"] <= known.pf <= result["high"]}


def median(runs, name):
    return float(np.median([each[name] for each in runs]))


def brief(runs):
    unfinished = "*" * any(not each["ok"] for each in runs)
    return f"{median(runs, 'calls'):.0f} / {median(runs, 'rounds'):.0f} / {median(runs, 'error'):.1%}{unfinished}"


def summary(runs):
    ok = [each for each in runs if each["ok"]]
    errors = f"{median(ok, 'error'):.1%} / {max(each['error'] for each in ok):.0%}" if ok else "–"
    held = f"{sum(each['held'] for each in ok)} of {len(ok)}"
    costs = (f"{median(runs, name):.0f}" for name in ("calls", "rounds"))
    return *costs, f"{len(ok)} of {len(runs)}", errors, held, f"{median(runs, 'seconds'):.1f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer")
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--out", type=Path, default=Path("results", "active_learning"))
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    contenders = CONTENDERS if options.peer else {"relstudy": CONTENDERS["relstudy"]}
    runs = {
        name: [[run(options, name, known, seed) for seed in range(options.seeds)] for known in PROBLEMS]
        for name in contenders
    }
    rows = (
        [known.name, harness.problem(known.tables).dim, f"{known.pf:.1e}", *(brief(own[at]) for own in runs.values())]
        for at, known in enumerate(PROBLEMS)
    )
    print_table(["Problem", "Variables", "pf", *contenders.values()], rows)
    header = ["", "Calls", "Rounds", "Converged", "Error, median / most", "Intervals that held", "Processor, s"]
    print_table(header, ([contenders[name], *summary([each for own in runs[name] for each in own])] for name in runs))


if __name__ == "__main__":
    main()
