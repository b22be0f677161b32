"""The terminal says in a line or two which variables matter most."""

from collections.abc import Iterator

import xarray as xr

from relstudy.derived.sensitivities import INDEX, by_whole_variable
from relstudy.report.leading import matter_most


def sentences(group: xr.Dataset) -> Iterator[str]:
    """Yields the variables that matter most, and the first reason for missing sensitivities."""
    if INDEX not in group.data_vars:
        return
    found = by_whole_variable(group)
    if "replicate_mean" in group:
        found = found.mean("replicate")
    leading = matter_most(found[INDEX], found[f"{INDEX}_low"], "the first-order index of failing")
    yield leading + " A vector's index is a lower bound." * bool(leading and "group_dbeta_dmean" in group)
    yield reason_of(group)


def reason_of(group: xr.Dataset) -> str:
    """Returns the first reason for missing sensitivities, and says if it does not hold for all results."""
    reasons = group["sensitivity_message"].values.ravel().tolist()
    if not (reason := next(filter(None, reasons), "")):
        return ""
    some = f" in {reasons.count(reason):,} of {len(reasons):,} results" * (reasons.count(reason) < len(reasons))
    subject = "Some sensitivities" if group[INDEX].notnull().any() else "Sensitivities"
    return f"{subject} are missing{some}: {reason}"
