"""The time left rests on the calls to come, and a ceiling on samples does not tell those."""

import time

import pytest

from relstudy.runner.cells import CellWork
from relstudy.runner.engine import Engine
from tests.running import run


@pytest.mark.parametrize("kind", ["mc", "importance", "line", "directional", "subset", "cross_entropy"])
def test_a_ceiling_is_not_taken_for_the_calls_to_come(kind, tmp_path, monkeypatch):
    to_come, turn = [], Engine.turn

    def watched(engine):
        turn(engine)
        engine._backlog.timed_tasks[kind] += 1  # so that the first task counts too
        paces = engine._backlog.pace
        engine._backlog.pace = dict.fromkeys(paces, 1.0)  # so that seconds count calls
        to_come.append(engine.seconds_left())
        engine._backlog.pace = paces

    monkeypatch.setattr(Engine, "turn", watched)
    group = run(tmp_path, sweep={"load": [6, 6.1, 6.2, 6.3]}, methods={kind: {"target_cov": 0.2}})[kind]
    assert 0 < max(filter(None, to_come)) < 3 * group.n_evals.sum() and to_come[-1] == 0


def test_the_start_up_of_the_first_task_is_not_taken_for_the_pace(tmp_path, monkeypatch):
    left, pauses, turn, work = [], [0.5], Engine.turn, CellWork.run

    def slow_at_first(*arguments):
        time.sleep(pauses.pop() if pauses else 0)
        return work(*arguments)

    monkeypatch.setattr(CellWork, "run", slow_at_first)
    monkeypatch.setattr(Engine, "turn", lambda engine: (turn(engine), left.append(engine.seconds_left())))
    run(tmp_path, sweep={"load": list(range(50))})
    assert left[0] is None and left[-1] == 0
