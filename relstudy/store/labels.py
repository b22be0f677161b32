"""Labels are what a study says in `[report]`, `[units]` and `[descriptions]`. They enter no key and change no number.

The attribute is `unit`, because xarray takes a `units` such as "years since construction" for a date, and then fails.
"""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import xarray as xr

from relstudy.store.layout import FieldNames
from relstudy.timeline import PERIOD

_SIGNATURE = ("project", "author", "date")
_IN_UNITS_ALONG = {
    "variable": "design_point mode_design_point prior_mean prior_sd posterior_mean posterior_sd sensitivity_sd",
    "parameter": "design factor",
    "output": "output_mean output_sd output_quantile bin_start bin_stop",
    "kept_name": "kept_values",
}
"""Each value of these results is in the unit of the name that it has along this dimension."""
_PER_UNIT = {
    "dbeta_dmean": "variable",
    "dbeta_dsd": "variable",
    "group_dbeta_dmean": "group",
    "group_dbeta_dsd": "group",
}
_OF_THE_RESPONSE = ("level_threshold", "call_value", "call_predicted", "record_response")


@dataclass(frozen=True)
class Labels:
    """Whatever the study leaves out is empty here, and so is everything in the results of an earlier release."""

    units: Mapping[str, str] = field(default_factory=dict)
    descriptions: Mapping[str, str] = field(default_factory=dict)
    project: str = ""
    author: str = ""
    date: str = ""
    response_unit: str = ""
    """One method's response and thresholds, or else its `g`, are in this unit."""

    def unit(self, name: object) -> str:
        """Returns the unit of a name. A component such as `P[2]` has that of its vector, unless it has its own."""
        return _looked_up(self.units, str(name))

    def description(self, name: object) -> str:
        return _looked_up(self.descriptions, str(name))

    def common_unit(self, names: Iterable[object]) -> str:
        """Returns the unit that all of these names have, if there is one."""
        return found.pop() if len(found := set(map(self.unit, names))) == 1 else ""

    def attrs(self) -> dict[str, str]:
        """The tables are JSON text, since a netCDF file could not hold a nested attribute."""
        tables = {"unit_of": self.units, "description_of": self.descriptions}
        texts = {name: text for name in (*_SIGNATURE, "response_unit") if (text := getattr(self, name))}
        return texts | {name: json.dumps(dict(table), ensure_ascii=False) for name, table in tables.items() if table}


def labels_of(results: xr.DataTree | xr.Dataset) -> Labels:
    """Returns the labels of a study's results, or of one method's. Only the whole has the project, author and date."""
    units, descriptions = (json.loads(results.attrs.get(name, "{}")) for name in ("unit_of", "description_of"))
    return Labels(units, descriptions, *(results.attrs.get(name, "") for name in (*_SIGNATURE, "response_unit")))


def unit_of(group: xr.Dataset, name: object) -> str:
    """Returns the unit of a coordinate or a result of this group, or else of a name in the study."""
    return str(group[name].attrs.get("unit", "")) if name in group.variables else labels_of(group).unit(name)


def with_unit(name: object, unit: str) -> str:
    """Returns the heading of a column or an axis, such as "width (m)"."""
    return f"{name} ({unit})" if unit else str(name)


def labelled(group: xr.Dataset, labels: Labels, parameters: Iterable[str]) -> xr.Dataset:
    """Returns a method's results with their labels. `parameters` names the coordinates from the sweep and the cases."""
    if not (labels.units or labels.descriptions):
        return group
    group = group.assign_attrs(replace(labels, project="", author="", date="").attrs())
    own = [*parameters, *[PERIOD] * ("time" in group.attrs)]
    units = {name: _unit_of_result(group, str(name), labels) for name in group.variables}
    for name, unit in (units | {name: labels.unit(name) for name in own}).items():
        said = {"unit": unit, "description": labels.description(name) * (name in own)}
        group.variables[name].attrs.update({key: text for key, text in said.items() if text})
    return group


def _unit_of_result(group: xr.Dataset, name: str, labels: Labels) -> str:
    """A result whose values are in several units, as a design point mostly is, has none."""
    stem, dims = re.sub("_(low|high)$", "", name), group.variables[name].dims
    for dim, results in _IN_UNITS_ALONG.items():
        if stem in results.split() and dim in dims:
            return labels.common_unit(group[dim].values)
    if (along := _PER_UNIT.get(stem)) in dims:
        unit = labels.common_unit(group[along].values)
        return unit and (f"1/{unit}" if unit.isalpha() else f"1/({unit})")
    if name in ("threshold", "threshold_value", *_OF_THE_RESPONSE):
        return "" if group.variables[name].dtype == object else labels.response_unit
    for stored in map(FieldNames.of, group.attrs.get("fields", ())):
        if name == stored.at:
            return labels.common_unit(group[stored.axis].values)
    over: Any = group.attrs.get("risk_over", "")
    like = {"cost": "cost", "service_life": PERIOD, "time": "time", "fragility_median": over, "risk_intensity": over}
    return labels.unit(like.get(stem, ""))


def _looked_up(table: Mapping[str, str], name: str) -> str:
    """`statistics` calls a failure mode `g.NAME`."""
    return next((table[key] for key in (name, name.partition("[")[0], name.removeprefix("g.")) if key in table), "")
