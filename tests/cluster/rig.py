"""Real dask processes on 127.0.0.1, for tests to start, freeze and kill."""

import gc
import json
import multiprocessing
import os
import runpy
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import dask
import psutil

from relstudy.system.processes import kill_tree

ROOT = Path(__file__).parents[2]
PATIENCE = 180
"""Seconds before a test gives up. It only bounds a hang, so it allows for a very busy machine."""
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

PRELOADED = [
    "pytest",
    "zarr",
    "dask.array",
    "relstudy.cli",
    "relstudy.runner.run",
    "relstudy.executors.cluster",
    "relstudy.report.terminal",
]
"""A run imports these sooner or later, so its fork gets them ready made."""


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
    """Kills a `Popen` and its descendants. Any of them may be ending by itself at that moment."""
    if process.poll() is None:
        kill_tree(process.pid)
    process.wait()


class Forked:
    """`python -m MODULE` as a `Popen`, forked from a process that has imported the libraries, to save seconds."""

    _context = multiprocessing.get_context("forkserver")
    _context.set_forkserver_preload(PRELOADED)

    def __init__(self, *arguments):
        self._process = self._context.Process(target=_run_module, args=arguments)
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        return self.poll()

    def send_signal(self, number):
        with suppress(ProcessLookupError):  # as with a `Popen`, it may have ended
            os.kill(self.pid, number)

    def kill(self):
        self._process.kill()


def _run_module(command, env, log):
    gc.freeze()  # or a search for garbage would copy every page that the fork shares
    os.setsid()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    os.chdir(log.parent)
    os.environ.clear()
    os.environ.update(env)
    dask.config.refresh()
    tempfile.tempdir = None
    output = os.open(log, os.O_WRONLY | os.O_APPEND)
    os.dup2(output, 1)
    os.dup2(output, 2)
    sys.argv = command
    runpy.run_module(command[0], run_name="__main__")


def launch(command, env, log, fresh=False):
    """Starts `python -m ...` in the log's folder, as the leader of a process group, like a terminal's job."""
    command, env = list(map(str, command)), os.environ | {"PYTHONPATH": str(ROOT)} | env
    with open(log, "a") as output:
        if not fresh:
            return Forked(command, env, log)
        options = {"stdout": output, "stderr": output, "cwd": log.parent, "start_new_session": True}
        return subprocess.Popen([sys.executable, "-m", *command], env=env, **options)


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
        self.env = {"TMPDIR": str(folder), **(env or {})}
        self._processes = []
        folder.mkdir(exist_ok=True)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._processes:
            kill(process)

    def _dask(self, program, *arguments, env=None):
        command = [f"distributed.cli.dask_{program}", *LOOPBACK, *arguments]
        fresh = env is not None or "--nanny" in arguments  # a process's own environment may change what it imports
        self._processes.append(launch(command, self.env | (env or {}), self.folder / "dask.log", fresh))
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
