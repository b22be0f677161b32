"""This part of the inputs lists what is not random: the parameters, the cases, the evidence and the other tables."""

from collections.abc import Iterator, Mapping
from typing import Any

import xarray as xr

from relstudy.plot.groups import spaced
from relstudy.plot.text import label, listed, measured, number
from relstudy.report.page.blocks import PageBlock, Paragraph
from relstudy.report.page.variables import place
from relstudy.report.page.written import exact, settings, written
from relstudy.report.table import Table
from relstudy.store.labels import Labels, with_unit
from relstudy.study.inputs import ParameterRow, StudyInputs
from relstudy.timeline import PERIOD

_MOST_ROWS = 6  # of one parameter
_MOST_CASES, _COLUMNS = 100, 7  # More columns go on in another table.
_OTHERS = {"design": "The design", "calibration": "The calibration", "records": "Ground motions", "risk": "The hazard"}


def parameters(
    tables: Mapping[str, Any], inputs: StudyInputs | None, group: xr.Dataset, labels: Labels
) -> Iterator[PageBlock]:
    """`group` is any method's results, since they all have the cases."""
    solved = tables.get("design", {}).get("solve", {}) | tables.get("calibration", {}).get("factors", {})
    rows = [
        [name, "", f"solved for, between {listed(list(map(written, bounds)))}", ""] for name, bounds in solved.items()
    ]
    rows += [[name, "", f"swept: {written(raw)}", ""] for name, raw in tables.get("sweep", {}).items()]
    for name, raw in tables.get("parameters", {}).items():
        own = [row for row in (inputs.parameters if inputs else ()) if row.name == name]
        rows += _values(name, raw, own, labels) if name not in solved else ()
    described = [[name, labels.description(name), at, labels.unit(name), *rest] for name, at, *rest in rows]
    if rows:
        header = ["parameter", "description", "at", "unit", "value", "given as"]
        yield Table("Parameters", header, described, 1).compact()
    yield from _cases(group, labels) if tables.get("cases") else ()
    if time := tables.get("time"):
        yield _time(time, labels, "target_beta" in tables)
    if evidence := tables.get("evidence"):
        observed = [[name, _observed(entry, labels), written(entry.get("t", ""))] for name, entry in evidence.items()]
        yield Table("Evidence", ["", "what is known", with_unit(PERIOD, labels.unit(PERIOD))], observed, 1).compact()
    rows = [
        [title, key, written(raw)]
        for name, title in _OTHERS.items()
        for key, raw in tables.get(name, {}).items()
        if key not in ("solve", "factors")
    ]
    if rows:
        yield Table("Further inputs", ["of", "setting", "value"], rows, 2)


def _values(name: str, raw: Any, own: list[ParameterRow], labels: Labels) -> list[list[str]]:
    typed = all(isinstance(each, int | float) for each in (raw if isinstance(raw, list) else [raw]))
    if typed or not own:
        return [[name, "", written(raw), ""]]
    rows: list[list[str]] = []
    for row in (own[at] for at in spaced(len(own), _MOST_ROWS)):
        values = [number(value, 6) for value in row.values]
        if row.size > len(values):
            values[-1] = f"…, {values[-1]} ({row.size:,} values)"
        value = ", ".join(values) or "follows what is solved for"
        rows.append(["" if rows else name, place(row.where, labels), value, "" if rows else written(raw)])
    return rows


def _cases(group: xr.Dataset, labels: Labels) -> Iterator[Table]:
    count, skipped = group.sizes["case"], ("case", "name", "target_beta", "threshold", "threshold_value")
    columns = [str(name) for name, own in group.coords.items() if own.dims == ("case",) and name not in skipped]
    cut = group.isel(case=spaced(count, _MOST_CASES))
    for start in range(0, len(columns), _COLUMNS):
        names = ["case", *columns[start : start + _COLUMNS]]
        values = zip(*(cut[name].values.tolist() for name in names), strict=True)
        rows = [[exact(each) if isinstance(each, float) else label(each) for each in row] for row in values]
        notes = [f"{name}: {text}." for name in names if (text := labels.description(name).rstrip("."))]
        notes += [f"These are {len(rows)} of {count:,} cases."] * (len(rows) < count)
        header = [with_unit(name, labels.unit(name)) for name in names]
        yield Table("Cases" + ", continued" * bool(start), header, rows, 1, " ".join(notes))


def _time(time: Mapping[str, Any], labels: Labels, has_target: bool) -> Paragraph:
    aim = "failing in one period, having stood until then" if time.get("target") == "period" else "failing by the last"
    about = f" ({text})" if (text := labels.description(PERIOD)) else ""
    last = measured(written(time["periods"]), labels.unit(PERIOD))
    return Paragraph(
        f"The structure is followed from the period t = 1 to t = {last}{about}."
        + f" The target is for the probability of {aim}." * has_target
    )


def _observed(entry: Mapping[str, Any], labels: Labels) -> str:
    if "survived" in entry:
        return f"The structure stood through {measured(written(entry['survived']), labels.unit(PERIOD) or 'periods')}."
    if "holds" in entry:
        return f"This was seen to hold: {written(entry['holds'])}."
    reading = measured(written(entry["value"]), labels.unit(entry["measured"]))
    error = settings(entry, ("measured", "value", "t"))
    return f"{written(entry['measured'])} was measured as {reading}, with an error of {error}."
