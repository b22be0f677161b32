"""A batch cluster has its scheduler in this process, and its workers in jobs that dask-jobqueue submits as needed."""

import getpass
import logging
import math
import os
import re
import shutil
import subprocess
import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any
from unittest import mock

import dask.config
import dask.utils
from distributed import Adaptive, Security
from distributed.deploy.spec import ProcessInterface

from relstudy.errors import RunError, UsageError
from relstudy.executors.base import BATCH_SYSTEMS
from relstudy.system.kernel_cache import cache_folder

_MEMORY_PER_CORE = "2GB"
_LOOK_SECONDS = 10  # between two looks at the queue, which are made only while some job has no worker
_IDLE_LOOKS = 30  # one a second, before an idle job is cancelled, since a new one may queue for long
_MOST_BARREN = 3  # times the number of jobs; when so many in a row have ended without a worker, the run stops
_PRIVATE_PAGES = {"dashboard_address": "127.0.0.1:0"}  # TLS does not cover dask's web pages


def cluster_class(system: str) -> Any:
    try:
        import cryptography  # noqa: F401  (makes the certificates)

        with mock.patch("signal.signal"):  # on import it would make Ctrl-C end the process with the status 0
            import dask_jobqueue
    except ImportError as error:
        raise UsageError(f"A {system} cluster needs {error.name}. Install it: pip install 'relstudy[batch]'") from None
    return getattr(dask_jobqueue, f"{system.upper()}Cluster")


def job_options(system: str, workers: int, folder: Path) -> dict[str, Any]:
    """Returns the arguments that complete dask-jobqueue's configuration. A job has at most `workers` processes."""
    given = {key.replace("-", "_"): value for key, value in dask.config.get(f"jobqueue.{system}").items()}
    cores = given.get("cores") or 1
    processes = given.get("processes") or cores  # dask-jobqueue would give each several threads
    used = min(processes, workers)
    memory = dask.utils.parse_bytes(given.get("memory") or cores * dask.utils.parse_bytes(_MEMORY_PER_CORE))
    pages = ["--no-dashboard", "--dashboard-address", _PRIVATE_PAGES["dashboard_address"]]
    return {
        "cores": max(cores * used // processes, 1),
        "processes": used,
        "memory": f"{memory * used // processes}B",
        "security": Security() if dask.config.get("distributed.comm.require-encryption") else _new_certificates(folder),
        "log_directory": given.get("log_directory") or str(folder),
        "scheduler_options": _PRIVATE_PAGES | (given.get("scheduler_options") or {}),
        "worker_extra_args": [*pages, *(given.get("worker_extra_args") or ())],
    }


def _new_certificates(folder: Path) -> Security:
    """Returns TLS settings for this run alone. The workers read them from a folder that only the user may open."""
    made, roles = Security.temporary(), ("client", "scheduler", "worker")
    (certificate := folder / "certificate.pem").write_text(made.tls_ca_file)
    (key := folder / "key.pem").write_text(made.tls_worker_key)
    files = {f"tls_{role}_{kind}": str(path) for role in roles for kind, path in (("cert", certificate), ("key", key))}
    return Security(require_encryption=True, tls_ca_file=str(certificate), **files)


def _job_of(worker: Any) -> str:
    return str(worker.name).rpartition("-")[0]


class _ByWholeJobs(Adaptive):
    """dask counts workers, and would cancel a waiting or busy job because only some of its workers are needed."""

    def __init__(self, cluster: Any, processes: int, **options: Any) -> None:
        self._processes = processes
        super().__init__(cluster, worker_key=_job_of if processes > 1 else None, **options)

    async def target(self) -> int:
        wanted: int = await super().target()  # type: ignore[no-untyped-call]
        return math.ceil(wanted / self._processes) * self._processes


class BatchCluster:
    """dask-jobqueue notices neither a refused job, nor the end of one with no worker or several. This class does."""

    def __init__(self, system: str, workers: int) -> None:
        self.workers = workers
        kind = cluster_class(system)
        self._listing = [word.format(user=getpass.getuser()) for word in BATCH_SYSTEMS[system].split()]
        if not shutil.which(submit := kind.job_cls.submit_command):
            raise UsageError(f"There is no {submit} on this machine. Start the run where you submit {system} jobs.")
        self._fault = self._refusal = ""
        self._closing = threading.Event()
        with ExitStack() as self._undo:
            try:
                shared = dask.config.get(f"jobqueue.{system}.shared-temp-directory", None) or cache_folder()
                (shared := Path(os.path.expandvars(shared)).expanduser().absolute()).mkdir(parents=True, exist_ok=True)
                folder = tempfile.mkdtemp(prefix="jobs-", dir=shared)
                self._undo.callback(shutil.rmtree, folder, ignore_errors=True)
                options = job_options(system, workers, Path(folder))
                self.dask = kind(job_cls=self._noting_refusals(kind.job_cls), silence_logs=logging.CRITICAL, **options)
            except (OSError, RuntimeError, TypeError, ValueError) as error:
                cause = error.__cause__ or error
                raise UsageError(
                    f"Cannot set up the cluster: {cause}. Check jobqueue.{system} in jobqueue.yaml."
                ) from None
            self._undo.callback(self.dask.close)
            self._logs, self._jobs = Path(options["log_directory"]), workers // options["processes"]
            self.dask.adapt(
                Adaptive=_ByWholeJobs,
                processes=options["processes"],
                maximum_jobs=self._jobs,
                wait_count=_IDLE_LOOKS,
            )
            self._undo = self._undo.pop_all()
        threading.Thread(target=self._watch, name="relstudy-jobs", daemon=True).start()

    def _noting_refusals(self, job_class: Any) -> Any:
        async def start(job: Any) -> None:
            try:
                await job_class.start(job)
            except (OSError, RuntimeError, ValueError) as error:
                self._refusal = str(error).rpartition("stderr:")[2].strip() or str(error)
                await ProcessInterface.start(job)  # as a job with no number, which `_watch` drops

        return type(job_class.__name__, (job_class,), {"start": start})

    def _watch(self) -> None:
        """Drops the jobs that have ended from the cluster's plan, so that it submits others."""
        fruitful: set[str] = set()
        barren, looked = 0, time.monotonic()
        while not self._closing.wait(0.5):
            jobs = {name: job.job_id for name, job in dict(self.dask.workers).items()}
            names = [str(info["name"]) for info in dict(self.dask.scheduler_info["workers"]).values()]
            working = {*names, *(name.rpartition("-")[0] for name in names)} & jobs.keys()
            fruitful.update(jobs[name] for name in working)
            if self._refusal and jobs and not any(jobs.values()):
                self._fault = f"The queue refused the job:\n{self._refusal}\nCorrect jobqueue.yaml, and run again."
            if set(self.dask.worker_spec) <= working or time.monotonic() - looked < _LOOK_SECONDS:
                continue
            looked = time.monotonic()
            with suppress(OSError, RuntimeError, subprocess.SubprocessError):  # the next look may succeed
                listed = subprocess.run(self._listing, capture_output=True, check=True, timeout=60).stdout
                queued = {number.decode() for number in re.findall(rb"(?m)^\s*(\d+)", listed)}
                ended = [name for name, job in jobs.items() if name not in working and job not in queued]
                lost = [job for name in ended if (job := jobs[name]) and job not in fruitful]
                barren = 0 if working else barren + len(lost)
                if lost and barren >= _MOST_BARREN * self._jobs:
                    self._fault = f"{barren} jobs in a row ended without starting a worker. {self._last_words(lost[0])}"
                self.dask.sync(self.dask.scale_down, ended)

    def _last_words(self, job: str) -> str:
        logs = sorted(path for path in self._logs.iterdir() if job in re.findall(r"\d+", path.name))
        lines = [line for path in logs for line in path.read_text(errors="replace").splitlines()[-5:]]
        remedy = "Check that the nodes see this Python and your home folder, and can reach this machine."
        return "\n".join([remedy, *([f"The log of job {job} ends:"] if lines else []), *lines])

    def check(self) -> None:
        if self._fault:
            raise RunError(self._fault)

    def close(self) -> None:
        self._closing.set()
        self._undo.close()
