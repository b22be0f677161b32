"""The runs of one method on one problem, as a relstudy study with replicates."""

import zlib

import relstudy
from benchmarks.calibration.score import Runs
from relstudy.algorithms.surrogate.tuning import LIMITS
from relstudy.estimators import estimator_class
from tests import harness
from tests.evidence.problems import NAMED
from tests.generated import black_box, generate
from tests.generated.systems import random_system
from tests.problems import BENCHMARKS, PITFALLS, SWITCHED, SYSTEMS

BUDGETS = {
    "mc": {"samples": 20_000},
    "importance": {"samples": 2000},
    "directional": {"divisions": 1000},
    "line": {"samples": 200},
    "subset": {"samples": 1000},
    "cross_entropy": {"samples": 2000},
    "auto": {},
    "surrogate": {"parallel": 8},
}
MOST_SEEDS = {"surrogate": 50}
"""A run of these methods takes a second or more."""


def _distinct(problems):
    """A few pitfalls repeat a benchmark."""
    kept = {}
    for name, known in problems.items():
        if all(known.tables != other.tables for other in kept.values()):
            kept[name] = known
    return kept


_GROUPS = {"benchmarks": BENCHMARKS, "pitfalls": PITFALLS, "switched": SWITCHED, "systems": SYSTEMS, "evidence": NAMED}
PROBLEMS = _distinct({name: known for problems in _GROUPS.values() for name, known in problems.items()})
LISTED = {group: [name for name in problems if name in PROBLEMS] for group, problems in _GROUPS.items()}
"""The names of the problems in each group that is run with many seeds."""
GENERATED = {"generated": generate, "black-boxes": lambda seed: black_box(generate(seed))}
"""These groups make a problem of each number, and run it with few seeds."""
NUMBERED = GENERATED | {"random-systems": random_system}


def takes(method, known):
    if "evidence" in known.tables and not estimator_class(method).takes_evidence:
        return False
    return method != "surrogate" or harness.problem(known.tables).dim <= LIMITS.variables


def seed_of(known, attempt=0):
    """Problems with the same variables would otherwise share their draws, and pooling them would count luck twice."""
    return zlib.crc32(f"{known.name} {attempt}".encode()) >> 1


def run(method, known, seeds, folder, attempt=0, workers=0):
    """Computes only what `folder` does not hold yet. Each `attempt` has seeds of its own."""
    study = relstudy.Study(
        **known.tables, seed=seed_of(known, attempt), replicates=seeds, methods={method: BUDGETS[method]}
    )
    found = relstudy.run(study, out=folder / method / f"{known.name}-{attempt}", workers=workers, quiet=True)[method]
    return Runs(found.status.values == "ok", *(found[name].values for name in ("pf", "pf_low", "pf_high", "n_evals")))
