"""Raising a revision renews the cells of every method that runs that code, and no others."""

from dataclasses import dataclass

import numpy as np
import pytest

import relstudy
from relstudy.algorithms.periods.view import InPeriod
from relstudy.algorithms.tracing import Traced
from relstudy.algorithms.views import carrying
from relstudy.estimators import KINDS, estimator_class
from relstudy.plan import Blocks, Sampler, Schedule
from relstudy.revisions import REVISIONS
from relstudy.runner.jobs import JobWork
from tests.running import VARIABLES, assert_same_bits, run, tables
from tests.store.test_released import DATA
from tests.test_layout import PATHS, imported_by, reached_from

METHODS = {
    "mc": {"samples": 1000},
    "form": {},
    "sorm": {},
    "importance": {"samples": 200},
    "directional": {"divisions": 50},
    "line": {"samples": 20},
    "subset": {"samples": 200},
    "cross_entropy": {"samples": 200},
    "surrogate": {},
    "auto": {"target_cov": 0.2},
    "statistics": {"samples": 100},
}


def keys_and_seeds():
    grids = [
        relstudy.Study(**tables(sweep={"load": [6]}, methods=METHODS)).grid(),
        relstudy.load(DATA / "dynamics.toml").grid(),
    ]
    cells = [grid.cell(number) for grid in grids for number in range(len(grid))]
    return {cell.label: cell.key for cell in cells}, [cell.stream.seed for cell in cells]


def renewed_by(change):
    keys, seeds = keys_and_seeds()
    change()
    new_keys, new_seeds = keys_and_seeds()
    assert keys.keys() == KINDS.keys() and new_seeds == seeds
    return {kind for kind in keys if new_keys[kind] != keys[kind]}


def raising(algorithm, monkeypatch):
    revision, runs = REVISIONS[algorithm]
    return lambda: monkeypatch.setitem(REVISIONS, algorithm, (revision + 1, runs))


def algorithms_in(modules):
    return {module.split(".")[2] for module in modules if module.startswith("relstudy.algorithms.")}


def test_every_algorithm_has_a_revision_and_lists_what_it_imports():
    assert algorithms_in(PATHS) == REVISIONS.keys()
    for name, (_, runs) in REVISIONS.items():
        own = [module for module in PATHS if algorithms_in([module]) == {name}]
        assert algorithms_in(set().union(*map(imported_by, own))) - {name} == set(runs), name


@pytest.mark.parametrize("algorithm", sorted(REVISIONS.keys() - {"records"}))  # which has a test of its own
def test_an_algorithms_revision_renews_the_methods_that_import_it(algorithm, monkeypatch):
    running = {kind for kind in KINDS if algorithm in algorithms_in(reached_from(f"relstudy.estimators.{kind}"))}
    assert running and renewed_by(raising(algorithm, monkeypatch)) == running


@pytest.mark.parametrize(
    ("algorithm", "kinds"),
    [
        ("cross_entropy", {"cross_entropy", "subset", "auto"}),
        ("states", set(METHODS) - {"mc", "surrogate", "statistics"}),
        ("rays", {"directional", "line"}),
        ("second_order", {"sorm"}),
    ],
)
def test_which_methods_run_what(algorithm, kinds, monkeypatch):
    assert renewed_by(raising(algorithm, monkeypatch)) == kinds


@pytest.mark.parametrize("kind", KINDS)
def test_a_methods_revision_renews_it_and_auto_if_that_may_choose_it(kind, monkeypatch):
    cls = estimator_class(kind)
    renewed = renewed_by(lambda: monkeypatch.setattr(cls, "revision", cls.revision + 1))
    assert renewed == {kind} | ({"auto"} if kind in ("mc", "subset", "cross_entropy") else set())


SEARCHING = set(METHODS) - {"mc", "surrogate", "statistics"}


@pytest.mark.parametrize(
    ("changes", "kinds"),
    [
        ({}, set()),
        ({"model": {"g": "min(R - S, 9 - S)"}}, SEARCHING),
        ({"model": {"g": "R - S*factor", "define": {"factor": "where(S > 9, 2, 1)"}}}, SEARCHING),
        ({"variables": VARIABLES | {"S": {"dist": "scipy.stats.poisson", "params": {"mu": 2}}}}, SEARCHING),
        ({"model": {"g": {"a": "R - S", "b": "9 - S"}, "system": "series"}}, set()),
        ({"model": {"g": {"a": "R - S", "b": "9 - S"}, "system": "parallel"}}, {"form", "sorm", "subset"}),
        ({"model": {"python": lambda R, S: R - S}}, {"importance", "line", "subset", "cross_entropy", "auto"}),
        ({"model": {"python": lambda R, S: R - S, "vectorized": False}}, set()),
    ],
)
def test_a_correction_renews_only_the_cells_that_may_have_hidden_a_failure(changes, kinds, monkeypatch):
    def keys():
        grid = relstudy.Study(**tables(sweep={"load": [6]}, methods=METHODS, **changes)).grid()
        return {grid.cell(number).label: key for number, key in enumerate(grid.keys)}

    corrected = keys()
    for kind in METHODS:
        monkeypatch.setattr(estimator_class(kind), "corrected_for", frozenset())
    assert {kind for kind, key in keys().items() if key != corrected[kind]} == kinds


def test_a_run_computes_the_renewed_cells_again_and_keeps_the_rest(tmp_path, monkeypatch, model_calls):
    first = run(tmp_path, methods=METHODS)
    model_calls.clear()
    raising("rays", monkeypatch)()
    assert_same_bits(run(tmp_path, methods=METHODS), first)
    assert sum(model_calls) == first["directional"].n_evals.sum() + first["line"].n_evals.sum()


def test_a_slow_model_repeats_no_call_for_a_revision(tmp_path, monkeypatch):
    calls = tmp_path / "calls"
    body = f"time.sleep(0.002); open({str(calls)!r}, 'a').write('.'); return R - S"
    (tmp_path / "model.py").write_text(f"import time\ndef g(R, S): {body}")
    study = {"model": {"python": f"{tmp_path / 'model.py'}:g", "vectorized": False}, "methods": {"mc": {"samples": 30}}}
    run(tmp_path / "out", **study)
    journal = (tmp_path / "out" / "relstudy.journal").stat().st_size
    raising("counting", monkeypatch)()
    run(tmp_path / "out", **study)
    assert (tmp_path / "out" / "relstudy.journal").stat().st_size > journal
    assert calls.stat().st_size == 2 * 30


@dataclass(frozen=True)
class Zeros(Sampler):
    def block(self, problem, index, size):
        return np.zeros(1)


def test_a_samplers_revision_renews_its_blocks_within_a_view(monkeypatch):
    cell = relstudy.Study(**tables()).grid().cell(0)
    blocks = carrying(InPeriod(1), Blocks(Traced(Zeros(), 0.0, 0.0, 1), Schedule.of(100), range(1)))
    before = JobWork.of(cell, blocks).key
    monkeypatch.setattr(Zeros, "revision", 2)
    assert JobWork.of(cell, blocks).key != before
