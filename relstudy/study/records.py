"""The table `[records]` names files of ground motions, and says how they are scaled at each point."""

import json
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, model_validator

from relstudy.errors import Mistake, Slip, StudyError
from relstudy.keys import digest
from relstudy.models import SOURCES, files
from relstudy.models.records.accelerogram import DAMPING, Accelerogram, Unit
from relstudy.models.records.ground import GROUND, GROUND_DT, GROUND_POINTS, Ground, Suite
from relstudy.settings import NotNegative, Number, Positive, Settings
from relstudy.state_space import RECORD
from relstudy.study import checking, schema
from relstudy.study.lookups import read_by
from relstudy.study.points import Point, Points, Resolver
from relstudy.study.reading.accelerograms import read_record

KEY = "records"
_MOST_MISTAKES = 10  # of files
_PERIODS = np.geomspace(0.02, 10, 82)  # of the stored spectra
_MOST_SPECTRA = 200
_VERTICAL = re.compile(r"[-_.](UP|UD[12]?|DWN|[HB][NGL]Z)(\.|$)", re.IGNORECASE)


def _underdamped(value: float) -> float:
    if not 0 <= value < 1:
        raise Mistake(f"must be at least 0 and below 1, got {value:g}", "Give a fraction, such as 0.05 for 5%.")
    return value


class Scale(Settings):
    """How each record is scaled. Give one of sa, pga and factor."""

    sa: NotNegative | None = None
    """The pseudo-spectral acceleration that each record gets at `period`, in m/s²."""
    period: Positive | None = None
    """The period of `sa`, in seconds."""
    damping: Annotated[Number, AfterValidator(_underdamped)] = DAMPING
    """The damping ratio of `sa`."""
    pga: NotNegative | None = None
    """The peak acceleration that each record gets, in m/s²."""
    factor: Number | None = None
    """The number by which every record is multiplied."""

    @model_validator(mode="after")
    def _has_one_measure(self) -> Self:
        if len(given := sorted(self.model_fields_set & {"sa", "pga", "factor"})) != 1:
            cause = f"has both {given[0]} and {given[1]}" if given else "does not say what to scale to"
            raise Mistake(cause, 'Give one of { sa = "im", period = 0.5 }, { pga = "im" } and { factor = "f" }.')
        if self.sa is not None and self.period is None:
            raise Mistake("is missing", "Give the period of sa in seconds, usually the structure's first.", "period")
        for name in sorted(self.model_fields_set & {"period", "damping"}) if self.sa is None else ():
            raise Mistake(f"has no meaning beside {given[0]}", "Remove it, or scale by sa.", name)
        return self


class RecordsTable(Settings):
    """Recorded ground motions, of which each sample takes one."""

    files: files.FileNames
    """Files, folders or patterns such as "motions/*.AT2"."""
    unit: Unit | None = None
    """The unit of the files that do not state theirs."""
    scale: Scale | None = None
    """By default the records are used as they are."""


def with_record(tables: Mapping[str, Any], findings: checking.Findings) -> Mapping[str, Any]:
    """Returns the tables with the variable `RECORD`, if they have `[records]`. It notes what cannot go with those."""
    if KEY not in tables or not isinstance(variables := tables.get("variables", {}), Mapping):
        return tables
    for mistake in _clashes(tables):
        findings.add(mistake)
    return {**tables, "variables": {**variables, RECORD: {"dist": "constant", "value": 0}}}


def _clashes(tables: Mapping[str, Any]) -> Iterator[Mistake]:
    model = schema.table_at(tables, "model")
    for key in schema.keys_defining(tables, GROUND, GROUND_DT, GROUND_POINTS, RECORD):
        yield Mistake("is a name that [records] defines", "Rename it.", key)
    if model and model.keys().isdisjoint(SOURCES):
        yield Mistake("has no model to shake", f"Give [model] one of: {', '.join(SOURCES)}.", KEY)
    if "calibration" in tables:
        yield Mistake("cannot search under [records]", "Sweep the factors, or use [design] for one.", "calibration")
    design = tables.get("design")
    if isinstance(design, Mapping) and isinstance(solve := design.get("solve"), Mapping):
        if len(solve) > 1:
            yield Mistake("takes only one parameter under [records]", "Sweep the others.", "design.solve")
        if design.get("cost") is not None:
            yield Mistake("cannot be made least under [records]", "Remove it, and solve for the target.", "design.cost")


class RecordSet:
    """A record set holds a study's records, which are read once."""

    def __init__(self, raw: Any, folder: Path, points: Points) -> None:
        self._suite: Suite | None = None
        self._scale: Resolver[Scale] | None = None
        self._raw_scale = raw.get("scale") if isinstance(raw, Mapping) else None
        self._points, self._measures = points, cache(self._measure)
        with points.findings.under(KEY):
            table = dict(checking.as_table(raw, '[records] with files = ["motions/*.AT2"] below it'))
            if (scale := table.pop("scale", None)) is not None:
                self._scale = Resolver(f"{KEY}.scale", partial(checking.validated, Scale, scale))
            self._suite = _read(checking.validated(RecordsTable, table, None, ["scale"]), folder, points.findings)

    def at(self, point: Point) -> Ground | None:
        """Returns None if there is a mistake, which is then among the findings."""
        scale = self._scale.at(point) if self._scale else Scale(factor=1)
        if self._suite is None or scale is None:
            return None
        factors = np.full(len(self._suite.names), scale.factor)
        if scale.factor is None:
            measures = self._measures(scale.period or 0.0, scale.damping)
            if not measures.all():
                cause = f"{self._suite.names[measures.argmin()]} has no motion to scale"
                self._points.findings.add(Mistake(cause, "Leave it out.", "files"), KEY)
                return None
            factors = (scale.sa or scale.pga or 0.0) / measures
        reads = {RECORD, *read_by(self._raw_scale)}
        return Ground(self._suite, tuple(factors.tolist()), scale, frozenset(reads))

    def _measure(self, period: float, damping: float) -> Any:
        assert self._suite is not None
        return np.array([self._suite.record(at).sa(period, damping) for at in range(len(self._suite.names))])

    def line(self) -> str:
        """Describes the records, and the factors at the ends of the grid."""
        first, last = (self.at(self._points.at(index)) for index in (0, self._points.count - 1))
        assert first and last
        factors, count = first.factors + last.factors, len(first.names)
        scaled = f", scaled by {min(factors):.3g} to {max(factors):.3g}" if self._scale else ""
        return f"{count:,} record{'s' * (count > 1)} of up to {first.longest:.4g} s{scaled}."

    def attrs(self) -> dict[str, str]:
        """Returns what the results keep of the records: their spectra, and the factors at the middle point."""
        point = self._points.at(self._points.count // 2)
        ground = self.at(point)
        assert ground is not None
        records = [ground.suite.record(at) for at in range(min(len(ground.names), _MOST_SPECTRA))]
        periods = np.union1d(_PERIODS, [ground.identity.period or 1.0]).tolist()
        damping = ground.identity.damping
        kept = {
            "names": ground.names[: len(records)],
            "periods": periods,
            "damping": damping,
            "sa": [[float(f"{record.sa(period, damping):.5g}") for period in periods] for record in records],
            "factors": ground.factors[: len(records)],
            "where": point.where if self._scale and self._scale.varies_with else "",
            "scaled_at": ground.identity.period,
        }
        return {KEY: json.dumps(kept)}


def _read(table: RecordsTable, folder: Path, findings: checking.Findings) -> Suite:
    found = (path for entry in table.files for _, path in files.listed(folder, entry, "files", files.Disk()))
    if not (paths := list(dict.fromkeys(found))):
        raise Mistake("names no file", 'Give files or patterns, such as ["motions/*.AT2"].', "files")
    uses, top = Counter(path.name for path in paths), os.path.commonpath(paths) if paths[1:] else ""
    names = [path.name if uses[path.name] == 1 else path.relative_to(top).as_posix() for path in paths]
    names = [name.encode(errors="replace").decode() for name in names]
    records, mistakes = [], []
    for name, path in zip(names, paths, strict=True):
        try:
            records.append(read_record(path, table.unit))
        except Mistake as mistake:
            mistakes.append(Mistake(f"{name} {mistake.cause}", mistake.remedy, "files"))
    if mistakes:
        raise StudyError(mistakes[:_MOST_MISTAKES])
    for slip in _slips(names, records):
        findings.add(slip, f"{KEY}.files")
    return Suite.of(names, records)


def _slips(names: list[str], records: list[Accelerogram]) -> Iterator[Slip]:
    seen: dict[bytes, str] = {}
    firsts = [seen.setdefault(digest(one.acceleration, one.dt), name) for name, one in zip(names, records, strict=True)]
    if copies := [(name, first) for name, first in zip(names, firsts, strict=True) if name != first]:
        yield Slip("{} is the same motion as {}".format(*copies[0]), "A copy makes the intervals too narrow.")
    vertical = [name for name in names if _VERTICAL.search(name)]
    if 0 < len(vertical) < len(names):
        yield Slip(f"{vertical[0]} is named like a vertical component", "Narrow the pattern if it is one.")
