"""The table `[risk]` names the swept intensity, and gives its hazard curve. No cell's key depends on it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import WithJsonSchema

from relstudy.errors import Mistake, nearest, under
from relstudy.formula import definitions_behind, parse
from relstudy.models.source import as_values
from relstudy.problem import Array
from relstudy.settings import NUMERIC, Settings, to_number, to_value
from relstudy.study import axes, checking, data, hazard
from relstudy.study.points import Point, Points, Resolver
from relstudy.study.reading.columns import Columns

KEY = "risk"
INTENSITY = "risk_intensity"
WITH_INTERVALS = {
    "fragility_median": "intensity at which the fitted curve reaches one half",
    "fragility_dispersion": "standard deviation of the logarithm of the intensity at failure",
    "annual_rate": "yearly rate of failure",
    "lifetime_pf": "probability of failing within the years",
}
RESULTS = {
    **{name + end: text + words for name, text in {**WITH_INTERVALS, "fragility_curve": "fitted curve"}.items()
       for end, words in (("", ""), ("_low", ", lower end of the 95% interval"), ("_high", ", upper end"))},
    "risk_share": "share of the yearly rate that comes from below this intensity",
    "risk_years": "years of the lifetime",
    "risk_status": "how far the curve and the risk can be trusted",
    "risk_message": "what to do about the risk's status",
}  # fmt: skip
# A hazard's formula is evaluated at these factors beyond the stripes, and at so many intensities among them.
_BEYOND, _AMONG = np.geomspace(1.01, 1e6, 1400), 1000
_VECTOR = WithJsonSchema({"type": ["array", "string", "object"]})


class HazardRows(Settings):
    """A hazard curve as a table. Each vector is a list, a range, a formula of parameters, or { file, column }."""

    intensity: Annotated[Any, _VECTOR]
    """The intensities, in the unit of the sweep."""
    rate: Annotated[Any, _VECTOR]
    """The yearly rate of exceeding each."""


class RiskTable(Settings):
    """Fits a lognormal fragility curve along a swept intensity, and integrates it over the hazard."""

    over: str
    """The swept parameter that is the intensity."""
    hazard: str | HazardRows
    """The yearly rate of exceeding the intensity: a formula of it, or { intensity, rate }."""
    years: Annotated[Any, NUMERIC] = 50
    """The lifetime, for `lifetime_pf`."""


@dataclass(frozen=True)
class Site:
    hazard: hazard.Hazard
    years: float


@dataclass(frozen=True)
class Exposure:
    """This is what `[risk]` asks of the results."""

    over: str
    sites: tuple[Site, ...]
    """There is one for each combination of the points' other dimensions, in their order."""
    next_stripe: int
    """This point differs from the first only in the intensity."""


def read_risk(tables: Mapping[str, Any], folder: Path, points: Points) -> Exposure | None:
    """Returns None without `[risk]`, or if there is a mistake, which is then among the findings."""
    if KEY not in tables or points.incomplete:
        return None
    for mistake in _clashes(tables, points):
        points.findings.add(mistake)
    with points.findings.under(KEY):
        table = _table(checking.as_table(tables[KEY], '[risk] with over = "im" and a hazard below it'))
        stripes, axis = _stripes(table.over, points), list(points.dims).index(table.over)
        indices = np.moveaxis(np.arange(points.count).reshape(points.shape), axis, -1).reshape(-1, points.shape[axis])
        if isinstance(table.hazard, str):
            make = partial(_by_formula, table.hazard, table.over, stripes)
        else:
            make = partial(_by_rows, _with_columns(table.hazard, folder, points))
        hazards, years = Resolver(f"{KEY}.hazard", make), Resolver(f"{KEY}.years", partial(_years, table.years))
        sites = []
        for first, last in indices[:, [0, -1]].tolist():
            point, other = points.at(first), points.at(last)
            curve, lifetime = hazards.at(point), years.at(point)
            if curve is None or lifetime is None:
                return None
            for key, resolver in (("hazard", hazards), ("years", years)):
                for name in (name for name in resolver.varies_with if point.values[name] != other.values[name]):
                    raise Mistake(f"uses {name!r}, which changes along the curve", "Use other parameters here.", key)
            sites.append(Site(curve, lifetime))
        return Exposure(table.over, tuple(sites), int(indices[0, 1]))
    return None


def _table(raw: Mapping[str, Any]) -> RiskTable:
    if isinstance(rows := raw.get("hazard"), Mapping):
        with under("hazard"):
            checking.validated(HazardRows, rows, None)
    elif not isinstance(rows, str | None):
        remedy = 'Write one such as "1e-4*im^-2.5", or { intensity = [...], rate = [...] }.'
        raise Mistake(f"must be a formula or a table, got {rows!r:.60}", remedy, "hazard")
    return checking.validated(RiskTable, raw, None)


def _clashes(tables: Mapping[str, Any], points: Points) -> Iterator[Mistake]:
    for goal in sorted(tables.keys() & {"design", "calibration"}):
        yield Mistake(f"cannot go with [{goal}], which makes pf the same at every intensity", "Remove one.", KEY)
    for name in sorted({*points.dims, *points.columns} & {*RESULTS, INTENSITY}):
        key = f"{'cases' if name in points.columns else 'sweep'}.{name}"
        yield Mistake("is the name of a result of [risk]", f"Rename it, such as to {name}_1.", key)


def _stripes(over: str, points: Points) -> Array:
    swept = points.swept
    if over not in swept:
        remedy = nearest(over, swept) if swept and over not in points.names else "Give it a list under [sweep]."
        raise Mistake(f"{over!r} is not a swept parameter", remedy, "over")
    values = points.dims[over]
    if any(isinstance(value, str) or value < 0 for value in values):
        raise Mistake(f"{over} has text or a negative value", "A lognormal curve needs positive intensities.", "over")
    if len(stripes := [value for value in values if value > 0]) < 2:
        raise Mistake(f"{over} has fewer than two positive values", "Sweep it over five or more.", "over")
    return np.array(stripes, float)


def _years(raw: Any, point: Point) -> float:
    if (years := to_number(raw, point)) <= 0:
        raise Mistake(f"must be positive, got {years:g}", "Give the lifetime, such as 50.")
    return years


def _with_columns(rows: HazardRows, folder: Path, points: Points) -> dict[str, Any]:
    files, vectors = Columns(folder), dict(rows)
    for name, raw in rows:
        if isinstance(raw, Mapping) and not axes.is_range(raw):
            vectors[name] = None
            with points.findings.under(key := f"{KEY}.hazard.{name}"):
                vectors[name] = data.read_column(files, raw, points.findings, key)
    if None in vectors.values():
        raise checking.Reported
    return vectors


def _by_rows(vectors: Mapping[str, Any], point: Point) -> hazard.Hazard:
    columns = []
    for name, raw in vectors.items():
        with under(name):
            columns.append(np.array(axes.listed(raw, point) if axes.is_range(raw) else to_value(raw, point), ndmin=1))
    return hazard.from_rows(*columns)


def _by_formula(text: str, over: str, stripes: Array, point: Point) -> hazard.Hazard:
    """Parameters that are formulas of the intensity follow it."""
    formula, known = parse(text), {name: parse(own) for name, own in point.points.formulas.items()}
    following: list[str] = []
    for name in definitions_behind(formula.names, known):
        following += [name] * (not known[name].names.isdisjoint([over, *following]))
    names = formula.names.union(*(known[name].names for name in following))
    point.points.used.update(names)
    if over not in names:
        raise Mistake(f"does not use the intensity {over!r}", f'Write a formula such as "1e-4*{over}^-2.5".')
    others = {name: point.number(name) for name in sorted(names - {over, *following})}
    point.read.update(others)
    low, high = stripes.min(), stripes.max()
    intensity = np.concatenate([low / _BEYOND[::-1], np.geomspace(low, high, _AMONG), high * _BEYOND])
    if isinstance(formula.constant({name: point.number(name) for name in formula.names}), tuple):
        raise Mistake("gives several values", "Give one rate for an intensity, or { intensity, rate } for a table.")
    values = {**as_values(others), over: intensity}
    for name in following:
        values[name] = known[name].evaluate(values)
    return hazard.from_formula(intensity, np.broadcast_to(formula.evaluate(values), intensity.shape), stripes)
