"""`relstudy records` lists files of ground motions with their peaks and spectral accelerations."""

import csv
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TextIO

from relstudy.errors import Mistake, StudyError, UsageError
from relstudy.models.records.accelerogram import Unit
from relstudy.report.spreadsheet import entry
from relstudy.study.reading.accelerograms import read_record


def write_records(paths: Sequence[Path], period: float | None, damping: float, unit: Unit | None, file: TextIO) -> None:
    """Writes a row for each file that can be read, and then raises `StudyError` for all the others."""
    if not math.isfinite((period or 0) + damping):
        raise UsageError("--period and --damping must be finite numbers.")
    table, mistakes = [], []
    for path in paths:
        try:
            record = read_record(path, unit)
        except Mistake as mistake:
            mistakes.append(Mistake(mistake.cause, mistake.remedy, str(path)))
        else:
            sa = "" if period is None else f"{record.sa(period, damping):.7g}"
            table.append([entry(str(path)), len(record.acceleration), f"{record.dt:.9g}", f"{record.pga:.7g}", sa])
    if table:
        csv.writer(file, lineterminator="\n").writerows([["file", "points", "dt", "pga", "sa"], *table])
    if mistakes:
        raise StudyError(mistakes)
