"""This module shows how far a run is, by a bar on a terminal, and plain lines anywhere else."""

import sys
import time

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn
from rich.text import Text

from relstudy.system.console import tell

_FIRST_LINE_SECONDS = 2.0
_LONGEST_SILENCE = 60.0


class Display:
    """A display writes to standard error. A quiet one still passes on warnings."""

    def __init__(self, total: int, done: int, *, quiet: bool) -> None:
        self._total, self._quiet = total, quiet
        self._started = self._shown = time.monotonic()
        self._pause = _FIRST_LINE_SECONDS
        self._bar: Progress | None = None
        console = Console(stderr=True)
        if not quiet and sys.stderr.isatty() and not console.is_dumb_terminal:
            columns = BarColumn(), MofNCompleteColumn(), TextColumn("cells  {task.description}")
            self._bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
            self._task = self._bar.add_task("starting", total=total, completed=done)
            self._bar.start()

    @property
    def due(self) -> bool:
        return not self._quiet and time.monotonic() - self._shown >= (0.25 if self._bar else self._pause)

    def update(self, done: int, calls: float, seconds_left: float | None) -> None:
        self._shown = time.monotonic()
        text = _rate(calls / (self._shown - self._started))
        text += "" if seconds_left is None else f", about {duration(seconds_left)} left"
        if self._bar:
            self._bar.update(self._task, completed=done, description=text)
        else:
            self._pause = min(1.5 * self._pause, _LONGEST_SILENCE)
            self.notify(f"{done:,}/{self._total:,} cells, {text}")

    def notify(self, text: str) -> None:
        if self._bar:
            self._bar.console.print(Text(text))
        else:
            tell(text)

    def close(self, done: int, calls: float) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None
        if not self._quiet:
            seconds = time.monotonic() - self._started
            self.notify(f"{done:,}/{self._total:,} cells in {duration(seconds)}, {_rate(calls / seconds)}")


def _rate(per_second: float) -> str:
    return f"{per_second * 3600:,.0f} samples/h" if 0 < per_second < 1 else f"{per_second:,.0f} samples/s"


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"
