"""Small cells are checked, evaluated and driven several at a time, which must change nothing but the time."""

import math

import pytest

from relstudy.algorithms.counting import CountFailures
from relstudy.errors import CellError, StudyError
from relstudy.estimators.mc import MonteCarlo
from relstudy.runner.cells import CellWork
from relstudy.runner.work import Fault, WorkTask
from relstudy.store.journal import ONE
from relstudy.study import grid, lookahead
from tests import harness
from tests.running import VARIABLES

SWEEP = {"sweep": {"load": [6, 7, 8]}, "variables": VARIABLES, "model": {"g": "R - S"}}
FAMILIES = {
    **{dist: {"dist": dist, "mean": 1, "cov": 0.2} for dist in ("lognormal", "gumbel", "weibull", "uniform")},
    "x": {"dist": "normal", "mean": [0, 0.1] * 6, "sd": 0.2},
    "c": {"dist": "constant", "value": 2},
}
MIXED = "R * lognormal**1.3 * weibull - S * gumbel * uniform + sin(sum(x)) * c"


def works(tables, kind="mc", **settings):
    cells = harness.grid(tables, kind, **settings)
    return [CellWork(cells.cell(number), 1, math.inf) for number in range(len(cells))]


def products(parts, abreast=1):
    return [product for product, _ in WorkTask([(work, ONE) for work in parts], math.inf, abreast=abreast)()]


@pytest.mark.parametrize(
    ("changes", "settings", "merges"),
    [
        ({}, {}, True),
        ({"variables": VARIABLES | FAMILIES, "model": {"g": MIXED}}, {}, True),
        ({"model": {"response": "S / R", "threshold": [0.7, 0.9]}}, {}, True),
        ({"model": {"g": {"a": "R - S", "b": "R - 9"}, "system": "parallel"}}, {}, True),
        ({"model": {"g": {"a": "R - S", "b": "R - 9"}, "system": "a or b"}}, {}, False),
        ({"model": {"g": "sqrt(R - 9) - S / 9"}}, {}, False),
        ({"correlation": {"pairs": [["R", "S", 0.3]]}}, {}, False),
        ({}, {"keep_samples": 2}, False),
    ],
)
def test_blocks_at_once_give_the_records_of_one_by_one(monkeypatch, changes, settings, merges):
    parts, at_once, merged = works(SWEEP | changes, samples=1777, **settings), CountFailures.at_once, []

    def noting(*arguments):
        merged.append((rows := at_once(*arguments)) is not None)
        return rows

    monkeypatch.setattr(CountFailures, "at_once", noting)
    quick = products(parts)
    monkeypatch.setattr(CountFailures, "at_once", lambda *_: None)
    assert quick == products(parts)
    assert merged == [merges] * 3


def test_cells_that_take_turns_give_their_own_records_and_faults(monkeypatch):
    plan = MonteCarlo.plan

    def failing_late(self, problem, stream):
        results = yield from plan(self, problem, stream)
        if self.samples == 13:
            raise CellError("Unlucky.")
        return results

    monkeypatch.setattr(MonteCarlo, "plan", failing_late)
    parts = [*works(SWEEP, "form"), *works(SWEEP, samples=[500, 13]), *works(SWEEP, "subset", samples=200)]
    alone = products(parts)
    assert products(parts, abreast=5) == alone
    assert [each for each in alone if isinstance(each, Fault)] == [Fault("Unlucky.")] * 3


def test_a_task_of_cells_abreast_stops_when_its_time_is_up():
    assert len(WorkTask([(work, ONE) for work in works(SWEEP, samples=100)], -1, abreast=2)()) == 2


def test_looking_ahead_changes_neither_the_mistakes_nor_their_order(monkeypatch):
    def message():
        tables = {
            "sweep": {"load": list(range(12))},
            "parameters": {"k": "1 / (load - 9)"},
            "variables": VARIABLES | {"R": {"dist": "normal", "mean": "k", "sd": "6 - load"}},
            "model": {"g": "R - S"},
        }
        with pytest.raises(StudyError) as raised:
            harness.grid(tables, samples="4 - load")
        return [mistake.where for mistake in raised.value.mistakes], str(raised.value)

    ahead = message()
    monkeypatch.setattr(lookahead, "_AHEAD", 1)
    assert ahead == message()
    assert ahead[0] == ["load = 4", "load = 7", "load = 9"]


def test_a_cell_that_is_built_again_is_the_one_that_checking_made(monkeypatch):
    monkeypatch.setattr(grid, "_SPARE_BYTES", 20_000)
    cells = harness.grid(SWEEP | {"sweep": {"load": list(range(40))}, "replicates": 2}, samples=100)
    assert 0 < len(cells._spare) < 10
    for numbers in (range(80), range(80), range(79, -1, -7)):
        assert [cells.cell(number).key for number in numbers] == [cells.keys[number] for number in numbers]
