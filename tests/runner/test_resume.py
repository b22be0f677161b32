"""Running again computes only what is missing, and gives the bits of a fresh run."""

import time

import numpy as np
import pytest

import relstudy
from relstudy.executors.serial import SerialExecutor
from relstudy.runner.engine import Engine
from relstudy.store.folder import JOURNAL, claim
from tests.running import VARIABLES, assert_same_bits, run, tables

METHODS = {
    "form": {},
    "mc": {"samples": 123_456, "keep_samples": 2},
    "importance": {"samples": 3000, "variance": [1, 2]},
    "directional": {"divisions": 300},
    "subset": {"samples": 200},
}
PARTLY_INVALID = {"g": "R - S + 0 * sqrt(R - 7.2)", "batch": 1000}


@pytest.fixture
def hurried(monkeypatch):
    """Tasks run out of time at once, so every round goes through the runner and every block has its own record."""
    return lambda: monkeypatch.setattr(SerialExecutor, "task_seconds", 1e-9)


def test_a_rerun_computes_and_writes_nothing(tmp_path, model_calls):
    first = run(tmp_path, methods=METHODS)
    journal = (tmp_path / JOURNAL).read_bytes()
    model_calls.clear()
    assert_same_bits(run(tmp_path, methods=METHODS), first)
    assert not model_calls
    assert (tmp_path / JOURNAL).read_bytes() == journal


def test_the_bits_do_not_depend_on_how_the_work_is_cut(tmp_path, hurried):
    whole = run(tmp_path / "a", methods=METHODS, model=PARTLY_INVALID)
    hurried()
    assert_same_bits(run(tmp_path / "b", methods=METHODS, model=PARTLY_INVALID), whole)
    assert whole["mc"].n_invalid.min() > 0


@pytest.mark.parametrize("kind", ["mc", "importance"])
def test_more_samples_cost_little_more_than_the_extra_and_fewer_at_most_a_block(tmp_path, model_calls, kind):
    def with_samples(folder, samples):
        model_calls.clear()
        methods = {kind: {"samples": samples, "keep_samples": 3}}
        return run(tmp_path / folder, sweep={"load": [7]}, model=PARTLY_INVALID, methods=methods)

    with_samples("a", 50_500)
    grown = with_samples("a", 80_000)
    assert 29_500 <= sum(model_calls) <= 29_500 + 1000
    shrunk = with_samples("a", 20_300)
    assert sum(model_calls) <= 1000
    assert grown[kind].n_samples.item() == 80_000
    assert_same_bits(grown, with_samples("b", 80_000))
    assert_same_bits(shrunk, with_samples("c", 20_300))


def test_a_grid_grows_by_its_new_cells_alone(tmp_path, model_calls):
    first = run(tmp_path)
    model_calls.clear()
    grown = run(tmp_path, sweep={"load": [5, 7.0, 6]}, replicates=2, title="Renamed")
    assert sum(model_calls) == 4 * 10_000
    np.testing.assert_array_equal(grown["mc"].pf.sel(load=[6, 7], replicate=0), first["mc"].pf)


@pytest.mark.parametrize(
    ("base", "change"),
    [
        ({}, {"model": {"g": "R - S - 1"}}),
        ({}, {"variables": {**VARIABLES, "R": {"dist": "lognormal", "mean": 10, "sd": 1}}}),
        ({}, {"correlation": {"pairs": [["R", "S", -0.5]]}}),
        ({}, {"seed": 1}),
        ({"parameters": {"a": 1}, "model": {"g": "R - a * S"}}, {"parameters": {"a": 1.1}}),
        ({"model": {"g": "m", "define": {"m": "R - S"}}}, {"model": {"g": "m", "define": {"m": "R - S - 1"}}}),
        ({"model": {"response": "S", "threshold": 8}}, {"model": {"response": "S", "threshold": 9}}),
        ({"model": {"response": "R - S", "threshold": 0}}, {"model": {"g": "R - S"}}),
        ({"model": PARTLY_INVALID}, {"model": {**PARTLY_INVALID, "invalid": "safe"}}),
        (
            {"model": {"g": {"a": "R - S", "b": "R - 9"}, "system": "series"}},
            {"model": {"g": {"a": "R - S", "b": "R - 9"}, "system": "parallel"}},
        ),
    ],
)
def test_a_change_is_computed_afresh_and_undoing_it_finds_the_old_results(tmp_path, model_calls, base, change):
    first = run(tmp_path, **base)
    changed = run(tmp_path, **base | change)
    assert not np.array_equal(changed["mc"].pf, first["mc"].pf)
    model_calls.clear()
    assert_same_bits(run(tmp_path, **base), first)
    assert not model_calls


def test_a_damaged_journal_ends_with_the_same_bits(tmp_path, hurried, model_calls):
    hurried()
    study = {"sweep": {"load": [7]}, "methods": {"mc": {"samples": 9000}, "subset": {"samples": 100}}}
    expected = run(tmp_path, **study)
    fresh, whole = sum(model_calls), (tmp_path / JOURNAL).read_bytes()
    repeated = []
    for at in np.random.default_rng(0).integers(len(whole), size=5):
        for damaged in (whole[:at], whole[:at] + bytes(40) + whole[at + 40 : -1]):
            (tmp_path / JOURNAL).write_bytes(damaged)
            model_calls.clear()
            assert_same_bits(run(tmp_path, **study), expected)
            repeated.append(sum(model_calls))
    assert 0 < sum(repeated) < fresh * len(repeated) / 2


def test_cells_share_equal_jobs(tmp_path, hurried, model_calls):
    hurried()
    group = run(tmp_path, sweep={"load": [7]}, methods={"mc": {"samples": [20_000, 50_000]}})["mc"]
    assert group.n_evals.values.tolist() == [[20_000, 50_000]]
    assert sum(model_calls) < 51_000


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_search_does_not_wait_for_a_long_run_of_samples(tmp_path, hurried, vectorized):
    hurried()
    model = {"python": lambda R, S: time.sleep(0.002) or R - S, "vectorized": vectorized, "batch": 10}
    finished = []
    methods = {"form": {}, "mc": {"samples": 1000 if vectorized else 200}}
    grid = relstudy.Study(**tables(sweep={"load": [7]}, model=model, methods=methods)).grid()
    with claim(tmp_path) as journal:
        executor = SerialExecutor()
        executor.capacity = 3
        engine = Engine(grid, [0, 1], journal, executor, lambda number, *error: finished.append(number))
        while engine.busy:
            engine.turn()
    assert finished == [0, 1]
