"""These tests go as far as each batch system's job script."""

import sys

import dask
import pytest

from relstudy.errors import UsageError
from relstudy.executors import batch, open_executor
from relstudy.executors.base import BATCH_SYSTEMS

DIRECTIVES = {"slurm": "#SBATCH -p long", "pbs": "#PBS -q long", "lsf": "#BSUB -q long", "sge": "#$ -q long"}


@pytest.mark.parametrize("system", BATCH_SYSTEMS)
@pytest.mark.parametrize(("workers", "processes"), [(100, 8), (3, 3)])
def test_a_job_follows_the_configuration_and_has_tls_and_one_thread_a_worker(system, workers, processes, tmp_path):
    kind = batch.cluster_class(system)
    given = {"cores": 8, "memory": "8GiB", "queue": "long", "interface": "lo", "use-stdin": False}
    with dask.config.set({f"jobqueue.{system}.{key}": value for key, value in given.items()}):
        options = batch.job_options(system, workers, tmp_path)
        with kind(**options) as cluster:
            script = cluster.job_script()
    for words in DIRECTIVES[system], "tls://127.0.0.1", "--tls-key", "--nthreads 1 ", "--memory-limit 1.00GiB":
        assert words in script
    assert f"--nworkers {processes} " in script


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"cluster": "condor", "workers": 2}, "one of slurm, pbs, lsf, sge"),
        ({"cluster": "slurm"}, "--workers 32"),
        ({"cluster": "slurm", "workers": 0}, "--workers 32"),
        ({"cluster": "slurm", "workers": 2, "scheduler": "scheduler.json"}, "only one"),
        ({"cluster": "pbs", "workers": 2}, "There is no qsub"),
    ],
)
def test_what_cannot_work_is_refused(arguments, words, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(UsageError, match=words):
        open_executor(**arguments)


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "dask_jobqueue", None)
    with pytest.raises(UsageError, match=r"relstudy\[batch\]"):
        open_executor(2, cluster="slurm")
