"""A group of a study with `[design]` or `[calibration]` holds an answer, which this module reads."""

from collections.abc import Iterator, Mapping

import xarray as xr

from relstudy.derived.estimates import place_of
from relstudy.errors import Slip

_MOST_ALIKE = 3  # cautions of one method that differ only in their numbers


def answer_name(group: xr.Dataset) -> str:
    """Returns the name of the variable that holds the answer. It is empty if there is none, or none yet."""
    name = {"design": "design", "calibration": "factor"}.get(group.attrs.get("goal", ""), "")
    return name if name in group.data_vars else ""


def cautions(groups: Mapping[str, xr.Dataset]) -> Iterator[str]:
    """Yields a warning for each distinct caution of the searches."""
    for label, group in groups.items():
        if answer_name(group):
            said = group["caution"]
            texts = said.values.ravel().tolist()
            kinds: dict[str, list[str]] = {}
            for text in dict.fromkeys(filter(None, texts)):
                kinds.setdefault("".join(filter(str.isalpha, text)), []).append(text)
            for text in (text for alike in kinds.values() for text in alike[:_MOST_ALIKE]):
                where = place_of(said, texts.index(text), said.dims)
                yield str(Slip(text, key=f"methods.{label}{f' (at {where})' if where else ''}"))
