"""What cannot fit is refused with a remedy. These tests lower the process's real limit."""

import sys
from contextlib import contextmanager

import numpy as np
import psutil
import pytest

import relstudy
from relstudy.store.journal import ONE, Journal, Record
from relstudy.system import memory
from tests.running import command, run, tables

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces a limit on the address space.")
MANY = {
    "sweep": {"load": {"start": 1, "stop": 2, "num": 2000}},
    "variables": {"x": {"dist": "normal", "mean": 0, "sd": 1, "size": 20}},
    "model": {"g": "9*load - sum(x)"},
}


@contextmanager
def room_for(size):
    process = psutil.Process()
    before = process.rlimit(psutil.RLIMIT_AS)
    process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + int(size), before[1]))
    try:
        yield
    finally:
        process.rlimit(psutil.RLIMIT_AS, before)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({**MANY, "methods": {"mc": {"samples": 1e5, "keep_samples": 1e4}}}, r"mc.keep_samples: .* 6.72 GB.* Keep few"),
        ({"methods": {"subset": {"samples": 1e8}}}, r"subset.samples: .* 8.80 GB.* Use fewer"),
    ],
)
def test_what_cannot_fit_is_refused_before_any_work(changes, words):
    with room_for(1e9), pytest.raises(relstudy.StudyError, match=words):
        relstudy.Study(**tables(**changes))


@pytest.mark.parametrize(
    ("changes", "warned"),
    [
        ({**MANY, "methods": {"mc": {"samples": 100, "keep_samples": 1e4}}}, False),
        ({"methods": {"subset": {"samples": 1e8, "target_cov": 0.1}}}, False),
        ({"methods": {"subset": {"samples": 8e6}}}, True),
    ],
)
def test_what_may_fit_is_not_refused(changes, warned):
    with room_for(1e9):
        assert bool(relstudy.Study(**tables(**changes)).grid().warnings) == warned


def test_a_run_stops_once_its_first_cells_show_that_the_results_will_not_fit(tmp_path, model_calls):
    methods = {"mc": {"samples": 1e4, "target_cov": 1e-3, "keep_samples": 1e4}}
    run(tmp_path)  # loads the libraries
    with room_for(1.5e9), pytest.raises(relstudy.RunError, match=r"kept_values of mc need .* Lower keep_samples"):
        run(tmp_path, **MANY, methods=methods)
    assert sum(model_calls) < 200 * 1e4


def test_cases_that_cannot_fit_are_refused_before_they_are_read(tmp_path):
    (tmp_path / "a.csv").write_text("load,a,b,c\n" + "6,1,2,3\n" * 500_000)
    with room_for(3e8), pytest.raises(relstudy.StudyError, match=r"reading it takes about .* split"):
        relstudy.Study(**tables(sweep=None, cases={"file": str(tmp_path / "a.csv")}))


def test_running_out_of_memory_is_an_error_with_a_remedy(tmp_path):
    run(tmp_path)
    with (tmp_path / "results.zarr" / "mc" / "pf" / "0").open("r+b") as file:
        file.truncate(2**30)
    with room_for(2e8):
        shown = command("show", tmp_path)
        with pytest.raises(relstudy.RunError, match=r"Out of memory.* more memory"):
            relstudy.open_results(tmp_path)
        with pytest.raises(relstudy.StudyError, match="Out of memory"):
            relstudy.Study(**tables(sweep={"load": np.broadcast_to(1.0, 10**9)}))
    assert (shown.exit_code, shown.stderr[:13]) == (1, "Out of memory")


def test_a_journal_larger_than_the_memory_opens(tmp_path):
    path = tmp_path / "journal"
    Journal(path).close()
    with path.open("r+b") as file:
        file.truncate(300 * 2**20)
    journal = Journal(path)
    journal.append([Record(b"k" * 20, ONE, False, bytes(3 * 2**20))])
    journal.close()
    with room_for(1e8):
        journal = Journal(path)
    assert journal.holds(b"k" * 20)
    journal.close()


@pytest.mark.parametrize(
    ("line", "files", "limit"),
    [
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": 400, "job/memory.swap.max": 0}, 400),
        ("0::/", {"memory.max": 400, "memory.swap.max": "max"}, 450),
        ("4:memory:/docker/1", {"memory/memory.limit_in_bytes": 400, "memory/memory.memsw.limit_in_bytes": 420}, 420),
    ],
)
def test_the_limits_of_control_groups_are_found(tmp_path, line, files, limit):
    for name, text in {"proc/self/cgroup": line, **{f"sys/fs/cgroup/{name}": it for name, it in files.items()}}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert list(memory.group_limits(tmp_path, swap=50)) == [limit]
