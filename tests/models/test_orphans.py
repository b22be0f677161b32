"""No process that a program has started outlives its call, and no other process is touched."""

import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from relstudy.system import offspring
from tests.cluster.rig import PATIENCE, launch
from tests.models.sources import build, call, eventually, is_gone, result, save

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere only the process group is ended")

QUIET = "> /dev/null 2>&1"
WAYS = ["timeout 600 {}", "setsid {}", f"nohup setsid {{}} {QUIET}", "env -i setsid {}", f"env -i setsid {{}} {QUIET}"]


MARKED = "while grep -q 'file locks *unlimited' /proc/$$/limits; do sleep 0.02; done"


def solver(folder, then, ways=WAYS):
    """Its script leaves a process behind in each way, with no living parent, and waits until all have started."""
    (folder / "pids").mkdir(parents=True)
    sleeper = f"/bin/sh -c 'cd /; : > {folder}/pids/$$; exec sleep 600'"
    lines = [f"({way.format(sleeper)} &)" for way in ways]
    if ways is WAYS:  # the last way sheds every mark but the limit, which is set a moment after the start
        lines.insert(-1, MARKED)
    wait = f"until [ $(ls {folder}/pids | wc -l) -ge {len(ways)} ]; do sleep 0.02; done; touch {folder}/ready"
    return ["sh", "-c", "\n".join([*lines, wait, then]), "sh", "{{R}}"]


def left(folder):
    pids = [int(path.name) for path in (folder / "pids").iterdir()]
    assert pids
    return [pid for pid in pids if not is_gone(pid)]


def test_nothing_is_left_after_a_normal_end(tmp_path):
    assert result(build(tmp_path, command=solver(tmp_path, "echo 5")), R=[1]) == [5]
    eventually(lambda: not left(tmp_path), 20)


def test_nothing_is_left_after_a_timeout(tmp_path):
    source = build(tmp_path, command=solver(tmp_path, "sleep 600"), timeout=2)
    assert "timed out" in call(source, R=[1]).errors[0]
    eventually(lambda: not left(tmp_path), 20)


def test_offspring_that_start_before_the_limit_is_set_are_found_too(tmp_path, monkeypatch):
    monkeypatch.setattr(offspring, "mark", lambda *_: None)
    ways = [*WAYS[:-1], f"env -i timeout 600 {{}} {QUIET}", f'setsid sh -c "env -i \\"\\$@\\" {QUIET}; :" sh {{}}']
    assert result(build(tmp_path, command=solver(tmp_path, "echo 5", ways)), R=[1]) == [5]
    eventually(lambda: not left(tmp_path), 20)


@pytest.mark.parametrize(
    ("where", "name"), [("--serial", "SIGINT"), ("--serial", "SIGKILL"), ("--workers=1", "SIGINT")]
)
def test_nothing_is_left_after_an_interruption(tmp_path, where, name):
    model = "[model]\ncommand = ['./solve', '{{R}}']\n[methods.mc]\nsamples = 1"
    study = f'[variables]\nR = {{ dist = "normal", mean = 0, sd = 1 }}\n{model}'
    save(tmp_path, {"s.toml": study, "solve": "#!/bin/sh\n" + solver(tmp_path, "sleep 600")[2]})
    run = launch(["relstudy", "run", "s.toml", "--out", "out", "--quiet", where], {}, tmp_path / "run.log")
    try:
        eventually((tmp_path / "ready").exists)
    finally:
        run.send_signal(getattr(signal, name))
    assert run.wait(PATIENCE) is not None
    eventually(lambda: not left(tmp_path), 20)


def test_other_calls_and_a_visitor_to_the_scratch_folder_are_left_alone(tmp_path):
    def source(name):
        then = f"pwd > {tmp_path}/{name}.in; until [ -e {tmp_path}/{name}.go ]; do sleep 0.02; done; echo 5"
        return build(tmp_path, command=solver(tmp_path / name, then), timeout=120)

    with ThreadPoolExecutor(2) as threads:
        first, second = (threads.submit(result, source(name), R=[1]) for name in "ab")
        eventually(lambda: all(path.exists() and path.read_text() for path in (tmp_path / "a.in", tmp_path / "b.in")))
        scratch = (tmp_path / "a.in").read_text().strip()
        with Path(scratch, "stdout").open() as printed:
            visitor = subprocess.Popen(["sleep", "600"], cwd=scratch, stdin=printed, start_new_session=True)
        try:
            (tmp_path / "a.go").touch()
            assert first.result() == [5]
            eventually(lambda: not left(tmp_path / "a"), 20)
            assert (len(left(tmp_path / "b")), visitor.poll()) == (len(WAYS), None)
        finally:
            (tmp_path / "b.go").touch()
            visitor.kill()
            visitor.wait()
        assert second.result() == [5]
