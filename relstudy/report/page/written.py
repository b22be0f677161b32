"""This module writes the values of a study's tables as a reader would, without the syntax of the file."""

from collections.abc import Collection, Mapping
from typing import Any

from relstudy.plot.text import label, number

_MOST_ITEMS = 12


def written(raw: Any) -> str:
    if isinstance(raw, Mapping):
        if {"start", "stop"} <= raw.keys():
            how = f"in steps of {written(raw['step'])}" if "step" in raw else f"in {written(raw.get('num'))} values"
            return f"{written(raw['start'])} to {written(raw['stop'])} {how}" + ", by equal factors" * bool(
                raw.get("log")
            )
        return settings(raw)
    if isinstance(raw, list):
        shown = [
            *map(_inner, raw[: _MOST_ITEMS - 1]),
            *["…"] * (len(raw) > _MOST_ITEMS),
            *map(_inner, raw[_MOST_ITEMS - 1 :][-1:]),
        ]
        return ", ".join(shown) + f" ({len(raw):,} values)" * (len(raw) > _MOST_ITEMS)
    if isinstance(raw, bool):
        return str(raw).lower()
    if isinstance(raw, int | float):
        return f"{raw + 0:.0f}".replace("-", "−") if abs(raw) < 1e6 and raw == round(raw) else exact(raw)
    return label(raw)


def exact(value: float) -> str:
    """Keeps all the digits that a user could have typed."""
    return (
        number(value, 12, as_power=not 1e-3 <= abs(value) < 1e6) if not 1e-3 <= abs(value) < 0.01 else f"{value:.12g}"
    )


def settings(table: Mapping[str, Any], without: Collection[str] = ()) -> str:
    """Writes a table like "samples = 100; levels = 6"."""
    return "; ".join(
        f"{key} = {_inner(raw) if isinstance(raw, Mapping) else written(raw)}"
        for key, raw in table.items()
        if key not in without
    )


def _inner(raw: Any) -> str:
    return f"({written(raw)})" if isinstance(raw, list | Mapping) else written(raw)
