"""The rig's own teardown, on which every fault test depends."""

import subprocess
import sys

from tests.cluster.rig import kill


def test_a_process_that_ends_just_after_it_was_polled_is_no_error(monkeypatch):
    process = subprocess.Popen([sys.executable, "-c", ""])
    process.wait()
    monkeypatch.setattr(process, "poll", lambda: None)
    kill(process)
    assert process.returncode == 0
