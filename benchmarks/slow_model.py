"""How busy two workers are with a model that takes 50 ms a call, and what a quick function of one sample costs.

The slow model, a Python function or a program, sleeps and notes when each call starts and ends. Busy is the calls' time
over twice the time from the first call's start to the last one's end. Starting the workers is left out of that, and
shows in the whole run's time.
"""

import tempfile
import time
from pathlib import Path

import numpy as np

import relstudy
from benchmarks.timing import print_table

WORKERS = 2
CALL_SECONDS = 0.05
VARIABLES = {"R": {"dist": "normal", "mean": 5, "sd": 1}, "S": {"dist": "normal", "mean": 2, "sd": 1}}
METHODS = {"mc": {"samples": 300}, "subset": {"samples": 200}}


def timed_run(folder, model, methods, workers):
    study = relstudy.Study(variables=VARIABLES, model=model, methods=methods)
    start = time.perf_counter()
    relstudy.run(study, out=folder / "results", workers=workers, quiet=True)
    return time.perf_counter() - start


def slow(folder, source, kind):
    log = folder / "calls.txt"

    def margin(R, S):
        start = time.time()
        time.sleep(CALL_SECONDS)
        with log.open("a") as file:
            print(start, time.time(), file=file)
        return R - S

    script = (
        f'a=$(date +%s.%N); sleep {CALL_SECONDS}; awk "BEGIN {{ print $1 - ($2) }}"; echo $a $(date +%s.%N) >> "$3"'
    )
    models = {
        "python": {"python": margin, "vectorized": False},
        "command": {"command": ["sh", "-c", script, "sh", "{{R}}", "{{S}}", log]},
    }
    seconds = timed_run(folder, models[source], {kind: METHODS[kind]}, WORKERS)
    starts, ends = np.loadtxt(log).T
    span = ends.max() - starts.min()
    return [source, kind, len(starts), f"{(ends - starts).sum() / (WORKERS * span):.0%}", float(span), seconds]


def quick(folder, samples=300_000):
    def margin(R, S):
        return R - S

    start = time.process_time()
    timed_run(folder, {"python": margin, "vectorized": False}, {"mc": {"samples": samples}}, workers=0)
    return [samples, 1e6 * (time.process_time() - start) / samples]


def main():
    with tempfile.TemporaryDirectory() as scratch:
        rows = [
            slow(Path(tempfile.mkdtemp(dir=scratch)), source, kind)
            for source in ("python", "command")
            for kind in METHODS
        ]
        print_table(["Model", "Method", "Calls", "Busy (target 85%)", "First to last call, s", "Whole run, s"], rows)
        print_table(["Calls of R - S with vectorized = false", "Processor time per call, µs"], [quick(Path(scratch))])


if __name__ == "__main__":
    main()
