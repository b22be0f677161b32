"""What a small cell and a first answer cost on one core, beside the least that they could.

python -m benchmarks.overheads [--cells N]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import relstudy
from benchmarks.timing import best_seconds, print_table

SAMPLES, TURNS = 1000, 7


def ours(cells):
    study = relstudy.Study(
        sweep={"load": {"start": 4, "stop": 7, "num": 2}},
        variables={"R": {"dist": "normal", "mean": 10, "sd": 1}, "S": {"dist": "normal", "mean": "load", "sd": 1}},
        model={"g": "R - S"},
        methods={"mc": {"samples": SAMPLES}},
    )
    study.tables["sweep"]["load"]["num"] = cells  # so that the grid is checked once, as on the command line
    with tempfile.TemporaryDirectory() as out:
        relstudy.run(study, out, workers=0, quiet=True)


def bare_loop(cells):
    generator, pf = np.random.default_rng(0), []
    for load in np.linspace(4, 7, cells):
        pf.append(np.mean(generator.normal(10, 1, SAMPLES) - generator.normal(load, 1, SAMPLES) <= 0))


def small_cells(cells):
    seconds = best_seconds({"ours": lambda: ours(cells), "bare": lambda: bare_loop(cells)}, repeats=3)
    row = [*(1e6 * seconds[name] / cells for name in ("ours", "bare")), seconds["ours"] / seconds["bare"]]
    print_table([f"A cell of {SAMPLES} samples, µs", "A bare NumPy loop, µs", "Ratio"], [row])


def first_answer():
    """The clock needs an idle machine. The processor's time, which counts any workers too, is steadier."""

    def seconds(*arguments, folder):
        start, before = time.perf_counter(), os.times()
        subprocess.run([sys.executable, *arguments], cwd=folder, check=True, capture_output=True)
        return time.perf_counter() - start, sum(os.times()[2:4]) - sum(before[2:4])

    answers, imports = [], []
    for _ in range(TURNS):
        with tempfile.TemporaryDirectory() as folder:
            seconds("-m", "relstudy", "new", "study.toml", folder=folder)
            answers.append(seconds("-m", "relstudy", "run", "study.toml", folder=folder))
            imports.append(seconds("-c", "import numpy, xarray, zarr", folder=folder))
    best = zip(["The clock", "The processor"], np.min(answers, axis=0), np.min(imports, axis=0), strict=True)
    rows = [[name, answer, least, answer / least] for name, answer, least in best if least]  # Windows has no such time
    print_table(["Time by", "The study from relstudy new, s", "import numpy, xarray, zarr, s", "Ratio"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cells", type=int, default=20_000)
    if hasattr(os, "sched_setaffinity"):  # the commands that are timed inherit the one core
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    small_cells(parser.parse_args().cells)
    # An installed package comes compiled, and a checkout may not.
    subprocess.run([sys.executable, "-m", "compileall", "-q", Path(relstudy.__file__).parent], check=True)
    first_answer()
