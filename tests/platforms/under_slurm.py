"""`test_slurm.py` runs these tests, since they need the SLURM that it starts."""

import os
import signal
import subprocess
import time

import pytest

from tests.cluster.conftest import out, start, study, undisturbed, watch  # noqa: F401
from tests.cluster.rig import until
from tests.cluster.watched import STUDY, bits, write_study

# ruff: noqa: F811


def jobs():
    return subprocess.check_output(["squeue", "--noheader", "--format=%i"], text=True).split()


@pytest.fixture
def submit(start, study, out, watch, tmp_path):
    """Starts a run, with these lines in dask-jobqueue's configuration."""

    def submit(workers, *settings, study=study, **more):
        lines = ["jobqueue:", "  slurm:", "    interface: lo", *(f"    {line}" for line in settings)]
        (tmp_path / "jobqueue.yaml").write_text("\n".join(lines))
        env = watch.env | {"DASK_CONFIG": str(tmp_path / "jobqueue.yaml"), "XDG_CACHE_HOME": str(tmp_path / "cache")}
        return start("run", study, "--out", out, "--cluster", "slurm", "--workers", workers, env=env | more, fresh=True)

    yield submit
    until(lambda: not jobs())
    assert not list(tmp_path.glob("cache/relstudy/*job*")), "certificates or logs were left behind"


def test_a_study_whose_jobs_are_all_cancelled_finishes_by_itself(submit, watch, out, undisturbed):
    run = submit(2, "cores: 2")
    run.until(lambda: len(watch.held) == 2)
    [job] = jobs()
    assert "tls://" in subprocess.check_output(["scontrol", "write", "batch_script", job, "-"], text=True)
    subprocess.run(["scancel", job], check=True)
    run.says("Lost worker")
    watch.open()
    run.ends_with(0)
    assert bits(out) == undisturbed


def test_the_jobs_grow_in_number_and_ctrl_c_cancels_them(submit, watch, tmp_path):
    watch.open()
    run = submit(3, study=write_study(tmp_path / "long", study=STUDY.replace("2e4", "1e8")))
    run.until(lambda: len(watch.held) == 3)
    assert len(jobs()) == 3
    os.killpg(run.process.pid, signal.SIGINT)
    run.ends_with(130)


def test_a_job_of_more_workers_than_are_needed_keeps_its_place_in_the_queue(submit):
    run = submit(
        64,
        "cores: 64",
        "job-cpu: 1",
        "memory: 1GB",
        "job-extra-directives: [--hold]",
        DASK_DISTRIBUTED__ADAPTIVE__INTERVAL="50ms",
    )
    waiting = run.until(jobs)
    time.sleep(4)
    assert jobs() == waiting
    run.process.terminate()
    run.ends_with(130)


def test_a_refused_job_gives_the_message_of_sbatch(submit):
    assert "invalid partition specified: nowhere" in submit(1, "queue: nowhere").ends_with(1)


def test_jobs_that_never_start_a_worker_end_the_run_with_their_log(submit):
    output = submit(1, "python: /no/such/python").ends_with(1)
    assert "3 jobs in a row ended without starting a worker" in output
    assert "/no/such/python: No such file" in output
