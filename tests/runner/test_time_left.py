"""The time left rests on the calls to come, and a ceiling on samples does not tell those."""

import pytest

from relstudy.runner.engine import Engine
from tests.running import run


@pytest.mark.parametrize("kind", ["mc", "importance", "line", "directional", "subset", "cross_entropy"])
def test_a_ceiling_is_not_taken_for_the_calls_to_come(kind, tmp_path, monkeypatch):
    to_come, turn = [], Engine.turn

    def watched(engine):
        turn(engine)
        paces = engine._backlog.pace
        engine._backlog.pace = dict.fromkeys(paces, 1.0)  # so that seconds count calls
        to_come.append(engine.seconds_left())
        engine._backlog.pace = paces

    monkeypatch.setattr(Engine, "turn", watched)
    group = run(tmp_path, sweep={"load": [6, 6.1, 6.2, 6.3]}, methods={kind: {"target_cov": 0.2}})[kind]
    assert 0 < max(filter(None, to_come)) < 3 * group.n_evals.sum() and to_come[-1] == 0
