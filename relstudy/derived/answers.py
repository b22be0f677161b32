"""A group of a study with `[design]` or `[calibration]` holds an answer, which this module reads."""

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from relstudy.errors import Slip

_MOST_CAUTIONS = 3  # of one method


def answer_name(group: xr.Dataset) -> str:
    """Returns the name of the variable that holds the answer. It is empty if there is none, or none yet."""
    name = {"design": "design", "calibration": "factor"}.get(group.attrs.get("goal", ""), "")
    return name if name in group.data_vars else ""


def cautions(groups: Mapping[str, xr.Dataset]) -> Iterator[str]:
    """Yields a warning for each of the searches' first few cautions."""
    for label, group in groups.items():
        if answer_name(group):
            said = group["caution"]
            texts = said.values.ravel().tolist()
            for text in list(dict.fromkeys(filter(None, texts)))[:_MOST_CAUTIONS]:
                place = zip(said.dims, np.unravel_index(texts.index(text), said.shape), strict=True)
                where = ", ".join(f"{dim} = {group[dim].values[at]}" for dim, at in place)
                yield str(Slip(text, key=f"methods.{label}{f' (at {where})' if where else ''}"))
