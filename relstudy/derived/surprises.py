"""Surprising evidence changes no status, so it is raised among the study's warnings, where it cannot be overlooked."""

from collections.abc import Iterator, Mapping

import xarray as xr

from relstudy.algorithms.updating.summary import CHECK_UNITS, SURPRISING
from relstudy.derived.estimates import place_of
from relstudy.errors import Slip


def surprises(groups: Mapping[str, xr.Dataset]) -> Iterator[str]:
    """Yields the first warning, since every method sees the same evidence."""
    for group in (each for each in groups.values() if "posterior_mean" in each.data_vars):
        for at, message in enumerate(group["message"].values.ravel().tolist()):
            if SURPRISING in message:
                where = place_of(group["message"], at, group.attrs["point_dims"])
                cause = message.partition(SURPRISING)[2].partition(f". {CHECK_UNITS}")[0]
                yield str(Slip(f"is surprising{cause}", CHECK_UNITS, "evidence", where))
                return
