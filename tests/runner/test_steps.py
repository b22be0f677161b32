"""Where the steps of subset simulation run, and whether they are compiled, changes no result."""

import math

import pytest

from relstudy.algorithms.levels import stepping
from relstudy.runner import driver, jobs
from relstudy.runner.cells import CellWork
from relstudy.store.codec import decode_outcome
from relstudy.store.journal import ONE
from tests import harness

NORMALS = {"x": {"dist": "normal", "mean": 0, "sd": 1, "size": 30}}
STATES = {"k": {"dist": "scipy.stats.bernoulli", "params": {"p": 0.1}}}


def product(model, variables=NORMALS, **settings):
    cell = harness.grid({"variables": variables, "model": model}, "subset", samples=300, **settings).cell(0)
    return CellWork(cell, 0, math.inf).run(ONE, math.inf)


@pytest.fixture
def recorded(monkeypatch):
    """The jobs that got a key."""
    seen, of = [], jobs.JobWork.of
    monkeypatch.setattr(jobs.JobWork, "of", lambda cell, job: seen.append(job) or of(cell, job))
    return seen


@pytest.mark.parametrize(
    ("model", "variables", "settings"),
    [
        ({"g": "3 - sum(x)/sqrt(30)"}, NORMALS, {"p0": 0.13, "keep_samples": 3}),
        ({"response": "x[1]", "threshold": [2, 3.5]}, NORMALS, {"sensitivities": True}),
        (
            {"g": {"a": "3 - x[1]", "b": "sqrt(3.2 - x[2]) - 0.1"}, "system": "series"},
            NORMALS,
            {"sampler": "crossover-mh"},
        ),
        ({"g": "4 - x[1] - x[2]"}, NORMALS, {"sampler": "mmh", "max_evals": 700}),
        ({"g": "3.5 - x[1] - k"}, NORMALS | STATES, {}),
    ],
)
def test_quick_and_compiled_steps_give_the_same_record(model, variables, settings, monkeypatch, recorded):
    monkeypatch.setattr(driver, "STEPS_ALLOWANCE", 0)
    monkeypatch.setattr(stepping, "WORTH_COMPILING", math.inf)
    plain, plain_jobs = product(model, variables, **settings), len(recorded)
    monkeypatch.setattr(driver, "STEPS_ALLOWANCE", math.inf)
    monkeypatch.setattr(stepping, "WORTH_COMPILING", 0)
    assert product(model, variables, **settings) == plain
    assert len(recorded) - plain_jobs <= plain_jobs - 10


def test_slow_steps_go_to_the_workers_again(monkeypatch, recorded):
    monkeypatch.setattr(driver, "STEPS_ALLOWANCE", 1e-9)
    monkeypatch.setattr(driver, "QUICK_STEP", 0)
    made = product({"g": "3 - x[1]"}, cross_check=False)
    assert sum(job.calls() for job in recorded) == decode_outcome(made.records[-1].payload).calls - 300


def test_every_step_of_a_python_model_is_recorded(recorded):
    made = product({"python": lambda x: 3 - x[0]}, cross_check=False)
    assert sum(job.calls() for job in recorded) == decode_outcome(made.records[-1].payload).calls
