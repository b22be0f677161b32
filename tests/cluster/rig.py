"""Real dask processes on 127.0.0.1, for tests to start, freeze and kill."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[2]
PATIENCE = 180
"""Seconds before a test gives up. It only bounds a hang, so it allows for a very busy machine."""
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def until(condition):
    """Waits for a true value, and returns it."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return value


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def kill(process):
    """Kills a `Popen` and its descendants."""
    if process.poll() is None:
        for each in [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                each.kill()
    process.wait()


@contextmanager
def reserved_port():
    """A port that nobody else can take, and on which nothing listens."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


class Cluster:
    """A scheduler and workers from dask's own command line, in a folder that holds none of the study's files."""

    def __init__(self, folder, env=None):
        self.folder = folder
        self.file = folder / "scheduler.json"
        self.env = {"PYTHONPATH": str(ROOT), "TMPDIR": str(folder), **(env or {})}
        self._processes = []
        folder.mkdir(exist_ok=True)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._processes:
            kill(process)

    def _dask(self, program, *arguments, env=None):
        command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *LOOPBACK, *map(str, arguments)]
        with open(self.folder / "dask.log", "a") as log:
            env = os.environ | self.env | (env or {})
            self._processes.append(subprocess.Popen(command, cwd=self.folder, env=env, stdout=log, stderr=log))
        return self._processes[-1]

    def start_scheduler(self, *arguments, port=0, env=None):
        self.file.unlink(missing_ok=True)
        self.scheduler = self._dask("scheduler", "--port", port, "--scheduler-file", self.file, *arguments, env=env)
        self.address = until(self._address)
        return self

    def _address(self):
        assert self.scheduler.poll() is None, (self.folder / "dask.log").read_text()
        with suppress(OSError, ValueError):
            return json.loads(self.file.read_text())["address"]

    def add_worker(self, *arguments, nanny=False, env=None):
        supervision = "--nanny" if nanny else "--no-nanny"
        return self._dask("worker", self.address, "--nthreads", 1, supervision, *arguments, env=env)
