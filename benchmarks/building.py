"""The speed of the shear building against plain NumPy, and of subset simulation against OpenTURNS."""

import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np
import openturns as ot

import relstudy
from benchmarks.timing import best_seconds, print_table
from relstudy.models.shear_building.validity import PROPERTIES
from relstudy.streams import Stream
from tests import harness
from tests.models.plain_building import ground_basis, peaks

STUDY = tomllib.loads((Path(__file__).parents[1] / "studies" / "shear_building.toml").read_text())
BUILDING = {key: STUDY[key] for key in ("parameters", "variables")} | {"model": STUDY["model"] | {"threshold": 0.0294}}
DIM, BETA, RUNS = 100, 4.75, 5


def building():
    """Every contender draws its random numbers and sums its ground motion."""
    problem, stream = harness.problem(BUILDING), Stream.named("speed")
    basis = ground_basis(100, np.arange(4000) * 0.005)

    def plain(n):
        values = problem.space.values(stream.normals(problem.dim, n))
        peaks(basis @ values["psi"], 0.005, *(values[name] for name in PROPERTIES))

    def compiled(n):
        for _ in range(1024 // n):
            problem.evaluate(stream.normals(problem.dim, n))

    contenders, samples = {}, {}
    for n in (256, 512, 1024, 2048):
        name = f"plain NumPy, batches of {n}"
        contenders[name], samples[name] = lambda n=n: plain(n), n
    for n in (problem.batch, 100, 10):
        name = f"relstudy, batches of {n}"
        contenders[name], samples[name] = lambda n=n: compiled(n), 1024 // n * n
    for name, kind, settings in [
        ("a whole mc cell", "mc", {"samples": 5000}),
        ("whole subset cells, 1000 per level", "subset", {"samples": 1000, "replicates": 3}),
        ("whole subset cells, 100 per level", "subset", {"samples": 100, "replicates": 10}),
    ]:
        contenders[name] = lambda kind=kind, settings=settings: harness.estimates(BUILDING, kind, **settings)
        samples[name] = sum(found.n_evals for found in contenders[name]())

    each = {name: 1e6 * seconds / samples[name] for name, seconds in best_seconds(contenders, 3).items()}
    peer = min(cost for name, cost in each.items() if name.startswith("plain"))
    print_table(
        ["Shear building", "µs a sample", "Times faster than the best plain NumPy", "Cost over mc's"],
        [[name, cost, peer / cost, cost / each["a whole mc cell"]] for name, cost in each.items()],
    )


def openturns_subset(block):
    names = [f"x{index}" for index in range(DIM)]
    g = ot.SymbolicFunction(names, [f"{BETA} - ({' + '.join(names)})/sqrt({DIM})"])
    event = ot.ThresholdEvent(ot.CompositeRandomVector(g, ot.RandomVector(ot.Normal(DIM))), ot.LessOrEqual(), 0.0)

    def run():
        ot.RandomGenerator.SetSeed(0)
        samples = 0
        for _ in range(RUNS):
            algorithm = ot.SubsetSampling(event)
            algorithm.setBlockSize(block)
            algorithm.setMaximumOuterSampling(1000 // block)
            algorithm.run()
            samples += 1000 * algorithm.getStepsNumber()
        return samples

    return run


def formula():
    ot.TBB.Disable()
    tables = {
        "variables": {"x": {"dist": "normal", "mean": 0, "sd": 1, "size": DIM}},
        "model": {"g": f"{BETA} - sum(x)/sqrt({DIM})"},
    }

    def whole_study(replicates=100):
        study = relstudy.Study(**tables, methods={"subset": {"replicates": replicates, "cross_check": False}})
        with tempfile.TemporaryDirectory() as folder:
            return int(relstudy.run(study, out=folder, workers=0, quiet=True)["subset"].n_samples.sum())

    contenders = {f"OpenTURNS, blocks of {block}": openturns_subset(block) for block in (10, 100, 1000)}
    contenders["relstudy, in memory"] = lambda: sum(
        found.n_samples for found in harness.estimates(tables, "subset", replicates=RUNS, cross_check=False)
    )
    contenders["relstudy, a stored study of 100 replicates"] = whole_study
    samples = {name: run() for name, run in contenders.items()}
    each = {name: 7e6 * seconds / samples[name] for name, seconds in best_seconds(contenders, 3).items()}
    peer = min(cost for name, cost in each.items() if name.startswith("OpenTURNS"))
    print_table(
        [f"Subset simulation, {DIM} variables, β = {BETA}", "ms for 7 levels of 1000", "Times faster than OpenTURNS"],
        [[name, cost, peer / cost] for name, cost in each.items()],
    )


def compilations():
    script = (
        "from tests import harness; from relstudy.models.shear_building import kernel\n"
        f"harness.estimate({BUILDING!r}, 'mc', samples=10)\n"
        "print(len(kernel.shake.stats.cache_misses) + len(kernel.faults.stats.cache_misses))"
    )
    print("Kernels that a second process compiles:", subprocess.check_output([sys.executable, "-c", script], text=True))


if __name__ == "__main__":
    building()
    formula()
    compilations()
