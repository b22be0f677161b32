"""`run` computes what a study's folder lacks, and writes the results as they come in."""

import os
import time
from collections.abc import Callable
from contextlib import closing, suppress
from datetime import date
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from relstudy.derived.answers import cautions
from relstudy.derived.estimates import with_beta_interval
from relstudy.derived.life import with_service_life
from relstudy.derived.risk import with_risk
from relstudy.derived.sensitivities import with_constants_explained
from relstudy.derived.surprises import surprises
from relstudy.errors import RunError, UsageError
from relstudy.estimate import Outcomes, Status
from relstudy.executors import Executor, check_choice, open_executor
from relstudy.executors.head_start import HeadStart
from relstudy.runner import cells, progress, source_signs, work
from relstudy.runner.advice import Adviser
from relstudy.runner.engine import Engine
from relstudy.runner.presence import Presence
from relstudy.runner.watch import Watch
from relstudy.store.activity import Activity
from relstudy.store.codec import decode_outcome
from relstudy.store.folder import claim
from relstudy.store.journal import FORMAT_VERSION, Journal
from relstudy.store.labels import labelled
from relstudy.store.results import warnings_of, write_results
from relstudy.store.table import ResultTable
from relstudy.study.grid import Grid
from relstudy.study.inputs import inputs_attrs
from relstudy.study.study import Study
from relstudy.system import memory
from relstudy.system.console import tell
from relstudy.system.threads import one_thread
from relstudy.version import __version__

_LIBRARIES = ("numpy", "scipy", "numba", "dask", "distributed", "xarray", "zarr")
_LEAST_PAUSE = 1.0  # seconds between two writes of the results
_PAUSE_PER_WRITE = 30  # times as long as a write takes, which bounds its share of a long run


def run(
    study: Study | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    scheduler: str | os.PathLike[str] | None = None,
    client: Any = None,
    cluster: str | None = None,
    retry_invalid: bool = False,
    quiet: bool = False,
) -> xr.DataTree:
    """Computes what `out` lacks of a study, and returns all of its results, held in memory.

    `out` defaults to `results/STEM` for a study file, and `results/study` otherwise. Give at most one of `workers` (the
    size of a local cluster: all cores by default, 0 for this process), `scheduler` (an address or a scheduler file) and
    `client` (a dask client). With `cluster` ("slurm", "pbs", "lsf" or "sge"), up to `workers` run as batch jobs.
    `retry_invalid` repeats the model calls that were invalid.

    Raises `StudyError` for a bad study, and `RunError` if the run cannot go on. A cell that cannot be computed raises
    nothing, and has the status `error`. Warnings go to standard error even if `quiet`, and into the attribute
    `warnings` of the results.
    """
    if not isinstance(study, Study | str | os.PathLike):
        raise UsageError(f"Cannot run a {type(study).__name__}. Give a path, or relstudy.Study(**tables).")
    study = study if isinstance(study, Study) else Study.unchecked(study)
    check_choice(workers, scheduler, client, cluster)
    start = partial(open_executor, workers, scheduler, client, cluster=cluster)
    folder = Path(default_folder(study) if out is None else out).absolute()
    with one_thread(), memory.explained(), np.errstate(all="ignore"):
        checked = study.grid(watch := Watch(folder))
        for warning in checked.warnings:
            tell(warning)
        with claim(folder, forget_invalid=retry_invalid) as journal, Presence(folder, len(checked)) as presence:
            for grid in watch.grids(study, checked, journal):
                if not journal.ordered:
                    grid.adopt_stored_orders(
                        lambda cell: (
                            journal.holds(cell.key)
                            or journal.holds(cell.earlier_key)
                            or journal.holds(cells.begun(cell).key) / 2
                        )
                    )
                _keep_earlier_results(grid, journal)
                results = _Results(study, grid, journal, folder, presence.activity)
                if missing := [number for number, key in enumerate(grid.keys) if not journal.holds(key)]:
                    local = workers != 0 and scheduler is None and client is None and cluster is None
                    begin = partial(_with_head_start, start) if local and _is_harmless(grid) else start
                    _compute(missing, results, begin, watch, presence, quiet)
            tree = results.write()
    for warning in warnings_of(tree):
        if warning not in checked.warnings:
            tell(warning)
    return tree


def _is_harmless(grid: Grid) -> bool:
    """A model that is only formulas cannot crash the process that runs it."""
    return grid.cell(0).setup.model.source is None


def _with_head_start(start: Callable[..., Executor], **options: Any) -> Executor:
    return HeadStart(partial(start, **options))


def _keep_earlier_results(grid: Grid, journal: Journal) -> None:
    """A method's new plan does not replace a result that was `ok` under its earlier one."""
    for cell in (grid.cell(number) for number in grid.with_earlier_keys if not journal.holds(grid.keys[number])):
        if journal.holds(cell.earlier_key):
            record = journal.get(cell.earlier_key)
            if all(result.status is Status.OK for result in decode_outcome(record.payload).results):
                journal.append([record._replace(key=cell.key)])


def prepare(study: Study, folder: Path) -> None:
    """Raises what a run would raise at its start, for a bad study or a folder that it cannot have."""
    with one_thread(), np.errstate(all="ignore"):
        for warning in study.grid(Watch(folder.absolute())).warnings:
            tell(warning)
    with claim(folder):
        pass


def default_folder(study: Study) -> Path:
    return Path("results", Path(study.file).stem or "study")


class _Results:
    """This holds the results of all cells, as far as they are known."""

    def __init__(self, study: Study, grid: Grid, journal: Journal, folder: Path, activity: Activity) -> None:
        self.grid = grid
        self.journal = journal
        self.done = 0
        self._folder, self._activity = folder, activity
        activity.done, activity.errors, activity.total = 0, 0, len(grid)
        self._tables = {label: ResultTable(layout) for label, layout in grid.layouts.items()}
        self._written, self._next_write = -1, 0.0
        self._started = time.monotonic()
        header = grid.header
        self._attrs = {
            "format_version": FORMAT_VERSION,
            "title": header.title,
            "methods": list(self._tables),
            "study": study.text,
            "study_file": Path(study.file).name,
            "overrides": "\n".join(study.overrides),
            "relstudy_version": __version__,
            "versions": _versions(),
            "written": date.today().isoformat(),
            **inputs_attrs(study.tables, grid),
            **grid.labels.whole.attrs(),
            **grid.fits.attrs(),
            **(grid.records.attrs() if grid.records else {}),
        } | ({} if (target := grid.target.constant) is None else {"target_beta": target})
        for number, key in enumerate(grid.keys):
            if journal.holds(key):
                self.take(number, None)

    def take(self, number: int, error: work.Fault | None) -> None:
        label, position = self.grid.place(number)
        if error is None:
            self._tables[label].fill(position, decode_outcome(self.journal.get(self.grid.keys[number]).payload))
        else:
            self._tables[label].fail(position, error.message, error.invalid, error.invalid)
        self.done += 1
        self._activity.done = self.done
        self._activity.errors += error is not None

    def take_many(self, numbers: list[int], outcomes: Outcomes) -> None:
        labels, positions = zip(*map(self.grid.place, numbers), strict=True)
        self._tables[labels[0]].fill_many(positions, outcomes)
        self.done += len(numbers)
        self._activity.done = self.done

    @property
    def stale(self) -> bool:
        return self.done > self._written

    @property
    def due(self) -> bool:
        return self.stale and time.monotonic() >= self._next_write

    def update(self) -> None:
        """Writes the results, and frees their copy. A tree and its children refer to each other, and would linger."""
        self.write(interim=True).children = {}

    def write(self, *, interim: bool = False) -> xr.DataTree:
        spent = time.process_time()
        groups = {
            label: with_service_life(with_beta_interval(table.dataset()), self.grid.target.constant)
            for label, table in self._tables.items()
        }
        groups = {label: with_constants_explained(group) for label, group in groups.items()}
        if risk := self.grid.risk:
            shared = partial(self.grid.shares_draws, point=risk.next_stripe)
            groups = {label: with_risk(group, risk, shared(label)) for label, group in groups.items()}
        parameters = [*self.grid.points.dims, *self.grid.points.columns]
        for method in self.grid.methods:
            groups[method.label] = labelled(
                groups[method.label], self.grid.labels.of_method(method.criterion), parameters
            )
        warnings = [*self.grid.warnings, *map(str, source_signs.by_results(self.grid, groups)), *cautions(groups)]
        warnings += surprises(groups)
        attrs = self._attrs | {"warnings": "\n".join(warnings)}
        tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})
        written = self.done if write_results(tree, self._folder, interim=interim) else self._written
        now = time.monotonic()
        pause = min(_PAUSE_PER_WRITE * (time.process_time() - spent), now - self._started)
        self._written, self._next_write = written, now + max(pause, _LEAST_PAUSE)
        return tree


def _compute(
    numbers: list[int], results: _Results, start: Callable[..., Executor], watch: Watch, presence: Presence, quiet: bool
) -> None:
    display = progress.Display(len(results.grid), results.done, quiet=quiet)
    engine, activity, estimated = None, presence.activity, time.monotonic()

    def notify(text: str) -> None:
        activity.message = text
        display.notify(text)

    try:
        results.update()
        with closing(start(notify=notify)) as executor:
            engine = Engine(results.grid, numbers, results.journal, executor, results.take, results.take_many)
            adviser = Adviser(results.grid, executor.slots)
            while engine.busy and not watch.outdated:
                if results.due:
                    results.update()
                if display.due:
                    display.update(results.done, engine.calls, engine.seconds_left())
                    if advice := adviser.advice(engine.seconds_per_call, engine.calls):
                        display.notify(advice)
                if time.monotonic() - estimated >= 1:
                    activity.seconds_left, estimated = engine.seconds_left(), time.monotonic()
                presence.check()
                engine.turn()
                watch.look(engine.calls)
                results.journal.sync()
    except (KeyboardInterrupt, RunError):
        with suppress(RunError):
            if results.stale:
                results.write()
        raise
    finally:
        display.close(results.done, engine.calls if engine else 0)


@cache
def _versions() -> str:
    return ", ".join([f"relstudy {__version__}", *(f"{name} {version(name)}" for name in _LIBRARIES)])
