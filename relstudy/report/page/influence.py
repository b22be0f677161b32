"""The report shows the sensitivities as a table, at the point of their figures."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from relstudy.derived.sensitivities import DERIVATIVES, ENDS, INDEX
from relstudy.plot import groups as cutting
from relstudy.plot.influence import at_one_point
from relstudy.plot.text import label, number
from relstudy.report.sensitivities import reason_of
from relstudy.report.table import Table

_MOST_ROWS, _MOST_TABLES = 20, 4


def sensitivity_tables(groups: Sequence[xr.Dataset]) -> Iterator[Table]:
    """Yields a table for each of a few methods. One that has no sensitivities at all only says why."""
    for whole in [group for group in groups if INDEX in group.data_vars][:_MOST_TABLES]:
        if not whole[INDEX].notnull().any():
            yield Table(f"Sensitivities: {whole.attrs['label']}", [], [], 0, reason_of(whole))
            continue
        group, found = at_one_point(whole)
        order = np.argsort(-found[INDEX].fillna(-1).values, kind="stable")
        rows = [
            [label(found["variable"].values[at]), *(_entry(found, name, at) for name in (INDEX, *DERIVATIVES))]
            for at in order[:_MOST_ROWS]
        ]
        notes = ["Each derivative is per unit of its variable, with the other moment held."]
        notes += ["95% intervals are in brackets."] * bool(found[f"{INDEX}_low"].notnull().any())
        notes += ["A vector moves as a whole, and its index is a lower bound."] * ("group_dbeta_dmean" in group)
        notes += [f"These are {_MOST_ROWS} of {len(order):,} variables."] * (len(order) > _MOST_ROWS)
        title = f"Sensitivities: {', '.join([*cutting.variant_of(group), *cutting.point_of(group)])}"
        header = ["variable", "index of failing", "∂β/∂mean", "∂β/∂sd"]
        yield Table(title, header, rows, 1, " ".join([*notes, reason_of(whole)]).strip())


def _entry(found: xr.Dataset, name: str, at: int) -> str:
    value, low, high = (found[name + end].values[at] for end in ENDS)
    return number(value, 3) + (f" ({number(low, 3)} to {number(high, 3)})" if np.isfinite(low) else "")
