"""How a run scales with workers, cells and samples, and how many cores one client can keep busy.

    python -m benchmarks.scale [workers] [cells] [million] [samples] [client] [--size FRACTION]

At full size the five take about twenty minutes. They go by the clock, so they need an idle machine.
"""

import argparse
import asyncio
import json
import logging
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from benchmarks.timing import print_table
from relstudy.system.processes import kill_tree, start_python

STUDY = """
[variables]
R = {{ dist = "normal", mean = 10, sd = 1 }}
S = {{ dist = "normal", mean = "load", sd = 1 }}
[model]
{model}
[sweep]
load = {loads}
[methods.mc]
samples = {samples}
"""
FORMULA = 'g = "R - S"'


@dataclass
class Usage:
    seconds: float
    client_seconds: float
    """Of processor time."""
    client_bytes: int
    """The most that it held."""
    worker_bytes: int


def importable(function):
    """Gives a function of this script the module name by which another process can import it."""
    function.__module__ = __spec__.name
    return function


@importable
def timed_run(study, out, options):
    """Runs in a process of its own. The clock covers starting the cluster and writing the results, but not imports."""
    from relstudy import run

    clock, processor = time.perf_counter(), time.process_time()
    tree = run(study, out, quiet=True, **options)
    spent = time.perf_counter() - clock, time.process_time() - processor
    assert not tree["mc"].status.isin(["error", "pending"]).any()
    print(json.dumps(spent))


def measure(folder, name, loads="[5]", samples=1000, model=FORMULA, **options):
    """Runs a study, or resumes it if the name has been used."""
    study = folder / f"{name}.toml"
    study.write_text(STUDY.format(loads=loads, samples=samples, model=model))
    process = start_python(timed_run, str(study), str(folder / name), options, stdout=subprocess.PIPE)
    client, client_bytes, worker_bytes = psutil.Process(process.pid), 0, 0
    try:
        while process.poll() is None:
            with suppress(psutil.Error, OSError):
                client_bytes = max(client_bytes, peak_bytes(client))
                worker_bytes = max([worker_bytes, *map(peak_bytes, client.children(recursive=True))])
            time.sleep(0.25)
    except KeyboardInterrupt:
        kill_tree(process.pid)
        raise
    return Usage(*json.loads(process.communicate()[0]), client_bytes, worker_bytes)


def peak_bytes(process):
    if sys.platform != "linux":
        return process.memory_info().rss
    lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    return next((int(line.split()[1]) * 1024 for line in lines if line.startswith("VmHWM")), 0)


def spread(count):
    return f"{{ start = 4, stop = 7, num = {count} }}"


def workers(folder, size):
    """Two workers against twice the serial rate, on studies that take a minute in one process."""
    measure(folder, "compile", samples=1e8, workers=0)
    short, long = (measure(folder, f"pilot{n:g}", samples=n, workers=0).seconds for n in (1e8, 2.1e9))
    total = 60 * size * 2e9 / (long - short)
    # Over 200 cells the samples rise from 1 to 1000 times the least, whose sum is about 29,200 times the least.
    uneven = f'"floor({total / 29_200:.0f} * 10 ** (load - 4))"'
    rows = []
    for name, study in {"one large cell": ("[5]", round(total)), "200 uneven cells": (spread(200), uneven)}.items():
        serial, two = (measure(folder, f"{name} {count}", *study, workers=count).seconds for count in (0, 2))
        rows.append([name, serial, two, f"{serial / (2 * two):.1%}"])
    print_table(["Study", "Serial, s", "Two workers, s", "Share of twice the serial rate (target 90%)"], rows)
    # Two busy cores may each be slower than one, which no program can make up for.
    with ThreadPoolExecutor() as pool:
        halves = pool.map(lambda name: measure(folder, name, samples=round(total / 2), workers=0).seconds, "ab")
    pair, serial = max(halves), rows[0][1]
    row = [pair, f"{serial / (2 * pair):.1%}"]
    print_table(["Two separate serial runs of half the large cell, s", "Share"], [row])


def cells(folder, size):
    """Many cells of 1000 samples. The overhead is all the time beyond what their samples take in one cell."""
    rows, first = [], None
    for count in (round(10_000 * size), round(100_000 * size)):
        run = measure(folder, f"cells{count}", spread(count))
        sampling = measure(folder, f"sampling{count}", samples=1000 * count)
        journal = folder / f"cells{count}" / "relstudy.journal"
        written = journal.stat().st_size
        resume = measure(folder, f"cells{count}", spread(count))
        assert journal.stat().st_size == written and not resume.worker_bytes, "the finished study was computed again"
        first = first or run.seconds
        overhead = (run.seconds - sampling.seconds) / count
        row = [run.seconds, run.seconds / first, run.client_bytes / 1e9, 1e3 * overhead, 1e3 * resume.seconds / count]
        rows.append([f"{count:,}", *row])
    header = ["Cells", "Run, s", "Ratio (at most 12)", "Client, GB (under 1)", "Overhead, ms a cell (at most 1)"]
    print_table([*header, "Resume, ms a cell (under 0.5)"], rows)


def million(folder, size):
    """A million cells of 1000 samples on the default cluster, and the same command again."""
    count, rows = round(10**6 * size), []
    for name in ("Run", "Resume"):
        usage = measure(folder, "million", spread(count))
        journal = (folder / "million" / "relstudy.journal").stat().st_size
        sizes = [usage.client_bytes / 1e9, usage.worker_bytes / 1e9, journal / 1e9]
        rows.append([name, f"{count:,}", usage.seconds, usage.client_seconds, *sizes])
    header = ["", "Cells", "Clock, s", "Client's processor, s", "Client, GB (under 2)", "Largest worker, GB"]
    print_table([*header, "Journal, GB"], rows)


def samples(folder, size):
    """Memory and journal for one cell."""
    rows = []
    for count in (1e8, 1e10 * size):
        usage = measure(folder, f"samples{len(rows)}", samples=round(count))
        journal = (folder / f"samples{len(rows)}" / "relstudy.journal").stat().st_size
        rows.append([f"{count:.0e}", usage.seconds, usage.client_bytes / 1e6, usage.worker_bytes / 1e6, journal / 1e6])
    print_table(["Samples", "Run, s", "Client, MB", "Largest worker, MB", "Journal, MB"], rows)


THREADS = 10
SLEEPER = """
import time

def g(R, S):
    time.sleep({seconds})
    return R - S
"""
LOOPBACK = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}


@importable
def serve(file, count):
    """A scheduler if `count` is 0, or else that many workers, which share this process because they only sleep."""
    import dask
    from distributed import Scheduler, Worker

    async def main():
        if count:
            servers = [Worker(scheduler_file=file, nthreads=THREADS, memory_limit=0, **LOOPBACK) for _ in range(count)]
        else:
            servers = [Scheduler(scheduler_file=file, port=0, **LOOPBACK)]
        await asyncio.gather(*servers)
        await asyncio.Event().wait()

    logging.disable()
    sys.setswitchinterval(5)  # a thousand threads that ask for the GIL every 5 ms would swamp the machine
    idle = {"worker.profile.enabled": False, "admin.tick.interval": "1s", "admin.system-monitor.interval": "60s"}
    with dask.config.set({f"distributed.{key}": value for key, value in idle.items()} if count else {}):
        dask.config.set({"temporary-directory": str(Path(file).parent)})
        asyncio.run(main())


def client(folder, size):
    """What the client and the scheduler spend on each task while a whole run keeps sleeping workers busy."""
    os.environ["RELSTUDY_FROZEN_TIMEOUT"] = "inf"  # or a hiccup would start a child process for each thread
    rows = []
    for count in sorted({10, max(round(100 * size), 10)}):
        seconds, tasks, task_time, *spent = sleeping_run(folder, count)
        row = [count, count * THREADS, task_time / tasks, tasks / seconds, *(1e3 * each / tasks for each in spent)]
        rows.append(row + [f"{each / seconds:.0%}" for each in (*spent, task_time / (count * THREADS))])
    header = ["Workers", "Threads", "Task, s", "Tasks a second", "Client, ms a task", "Scheduler, ms a task"]
    print_table([*header, "Of the client's core", "Of the scheduler's core", "Threads busy"], rows)


def sleeping_run(folder, count):
    from distributed import Client

    from relstudy.executors.dispatch import task_seconds

    slots, file, study = count * THREADS, str(folder / f"scheduler{count}.json"), folder / f"sleep{count}.toml"
    sleep = task_seconds(slots) / 4.2  # so that four calls fit into a task
    (folder / "sleeper.py").write_text(SLEEPER.format(seconds=sleep))
    calls = round(slots * 400 / sleep)  # more than there is time for
    # Slower samples would each get a note in the journal, and the workers' one core could not write those of all.
    batch = 1000
    model = f'python = "sleeper.py:g"\nbatch = {batch}'
    study.write_text(STUDY.format(loads=spread(10), samples=calls * batch // 10, model=model))
    with ExitStack() as stack:

        def start(*call):
            process = start_python(*call, stdout=subprocess.DEVNULL)
            stack.callback(process.wait)
            stack.callback(lambda: process.poll() is None and kill_tree(process.pid))
            return process

        scheduler = start(serve, file, 0)
        start(serve, file, count)
        with Client(scheduler_file=file) as dask:
            dask.wait_for_workers(count, timeout=600)
            run = start(timed_run, str(study), str(study.with_suffix("")), {"scheduler": file})
            return steady_state(dask, run, scheduler, 10 + 2 * task_seconds(slots), max(36 * sleep, 60))


def steady_state(dask, run, scheduler, warm_up, seconds):
    """Seconds, tasks, their seconds, and the client's and the scheduler's processor time, once the run is under way."""

    def progress(dask_scheduler):
        group = dask_scheduler.task_prefixes.get("relstudy")
        return (group.state_counts["memory"], group.all_durations["compute"]) if group else (0, 0)

    def reading():
        assert run.poll() is None, "the run ended too soon"
        spent = [sum(psutil.Process(each.pid).cpu_times()[:2]) for each in (run, scheduler)]
        return time.perf_counter(), *dask.run_on_scheduler(progress), *spent

    while not reading()[2]:
        time.sleep(0.5)
    time.sleep(warm_up)
    start = reading()
    time.sleep(seconds)
    return [after - before for before, after in zip(start, reading(), strict=True)]


if __name__ == "__main__":
    figures = {figure.__name__: figure for figure in (workers, cells, million, samples, client)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="FIGURE", help=f"any of {', '.join(figures)} (default: all)")
    parser.add_argument("--size", type=float, default=1, help="a fraction of the full size, for a quick look")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(figures):
        parser.error(f"no such figure: {', '.join(unknown)}")
    for name in arguments.names or figures:
        with tempfile.TemporaryDirectory() as scratch:
            figures[name](Path(scratch), arguments.size)
