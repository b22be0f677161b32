"""Single calls are the client's dearest work, so they go out more coarsely to a large cluster."""

from unittest.mock import Mock

import pytest

import relstudy
from relstudy.executors.dispatch import task_seconds
from relstudy.executors.serial import SerialExecutor
from relstudy.runner.backlog import Backlog, kind_of
from relstudy.runner.calls import CallWork
from relstudy.runner.requests import Request
from relstudy.runner.work import WorkTask

STUDY = {"variables": {"x": {"dist": "normal", "mean": 0, "sd": 1}}, "methods": {"mc": {"samples": 300}}}


@pytest.fixture
def run_on(monkeypatch, tmp_path):
    """Runs in this process as if on that many threads. Returns `pf`, and how many single calls each task held."""

    def run_on(slots, model):
        calls, call = [], WorkTask.__call__

        def counted(task):
            calls.append(sum(isinstance(work, CallWork) for work, _ in task.parts))
            return call(task)

        with monkeypatch.context() as patch:
            patch.setattr(WorkTask, "__call__", counted)
            patch.setattr(SerialExecutor, "slots", slots)
            tree = relstudy.run(relstudy.Study(model=model, **STUDY), tmp_path / str(slots), workers=0, quiet=True)
        return tree["mc"].pf.item(), calls

    return run_on


def test_quick_calls_are_not_journalled_one_by_one_for_a_thousand_threads(run_on, monkeypatch):
    def g(x):
        return 1 - x

    # Every call counts as 2 ms. A real timing of the first would include the start of the model's process.
    learn = Backlog.learn
    monkeypatch.setattr(Backlog, "learn", lambda self, timed: learn(self, [(k, n, 0.002 * n) for k, n, _ in timed]))
    (small_pf, small), (large_pf, large) = (run_on(n, {"python": g, "vectorized": False}) for n in (1, 1000))
    assert large_pf == small_pf
    assert sum(large) < sum(small) == 300


@pytest.mark.parametrize(("slots", "calls"), [(2, 1), (1000, 10)])
def test_a_solvers_calls_share_a_task_only_on_a_large_cluster(slots, calls):
    backlog, work = Backlog(), Mock(CallWork, calls=len, setup=Mock())
    work.setup.model.source.maybe_cheap = False
    requests = [Request(work, "mc", 1, 1, [print]) for _ in range(30 * slots)]
    for request in requests:
        backlog.add(request, range(1))
    backlog.learn([(kind_of(requests[0]), 1, 0.95)])
    backlog.suit(slots, task_seconds(slots))
    assert len(list(backlog.take())) == calls
