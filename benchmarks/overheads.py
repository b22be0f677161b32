"""What a small cell and a first answer cost, beside the least that they could.

python -m benchmarks.overheads [--cells N]
"""

import argparse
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
    """Goes by the clock, so it needs an idle machine."""

    def seconds(*arguments, folder):
        start = time.perf_counter()
        subprocess.run([sys.executable, *arguments], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - start

    answers, imports = [], []
    for _ in range(TURNS):
        with tempfile.TemporaryDirectory() as folder:
            seconds("-m", "relstudy", "new", "study.toml", folder=folder)
            answers.append(seconds("-m", "relstudy", "run", "study.toml", folder=folder))
            imports.append(seconds("-c", "import numpy, xarray, zarr", folder=folder))
    row = [min(answers), min(imports), min(answers) / min(imports)]
    print_table(["The study from relstudy new, s", "import numpy, xarray, zarr, s", "Ratio"], [row])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cells", type=int, default=20_000)
    small_cells(parser.parse_args().cells)
    # An installed package comes compiled, and a checkout may not.
    subprocess.run([sys.executable, "-m", "compileall", "-q", Path(relstudy.__file__).parent], check=True)
    first_answer()
