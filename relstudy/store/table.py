"""A table gathers one method's results as they come in, and makes their dataset."""

import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtri

from relstudy.errors import RunError
from relstudy.estimate import Estimate, Outcome, Outcomes, Quantity, Status
from relstudy.store.column import QuantityColumn
from relstudy.store.layout import COMMON, KEPT, OVER_REPLICATES, PROBABILITY, Layout, shown
from relstudy.store.periods import spread_out
from relstudy.system import memory
from relstudy.timeline import PERIOD

NOT_YET = "Not computed yet. Run the study to finish it."
_LONG_NAMES = {
    "variable": "random variable",
    "mode": "failure mode",
    "cut_set_rank": "rank of the cut set, the likeliest first",
    "parameter": "parameter that was searched for",
    "threshold": "threshold of the response",
    "kept_name": "input or output",
}


class ResultTable:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._shape = tuple(map(len, layout.dims.values()))
        size = math.prod(self._shape)
        self._per_cell = len(layout.dims["threshold"]) if layout.curve else 1
        self._per_cell *= layout.periods or 1
        self._over_periods: set[str] = set()
        self._floats = np.full((size, 5), np.nan)
        self._counts = np.zeros((size, 3), np.int64)
        self._status = [Status.PENDING.value] * size
        self._message = [NOT_YET] * size
        self._quantities = {quantity.name: quantity for quantity in layout.quantities}
        self._extras = {name: QuantityColumn(quantity.dims) for name, quantity in self._quantities.items()}

    def fill(self, cell: int, outcome: Outcome) -> None:
        if periods := self._layout.periods:
            spread = [spread_out(whole, periods) for whole in outcome.results]
            outcome = outcome._replace(results=[each for results, _ in spread for each in results])
            self._over_periods.update(*(names for _, names in spread))
        if unstored := self._layout.left_out - self._quantities.keys():
            kept = ({name: each.extras[name] for name in each.extras.keys() - unstored} for each in outcome.results)
            outcome = outcome._replace(results=[replace(each, extras=next(kept)) for each in outcome.results])
        if fault := self._misfit(outcome):
            # The journal keeps the outcome, so it appears without a model call once the method is mended.
            return self.fail(cell, f"The method {self._layout.attrs['kind']} {fault}", outcome.calls, outcome.invalid)
        first = cell * self._per_cell
        for at, result in enumerate(outcome.results, first):
            labels = {dim: tuple(names) for dim, names in result.labels.items()}
            for name, value in result.extras.items():
                if self._quantities[name].per_threshold or at == first:
                    self._extras[name].add(at if self._quantities[name].per_threshold else cell, value, labels)
            if isinstance(result, Estimate):
                self._floats[at] = result.pf, result.sd, result.low, result.high, result.beta
            self._counts[at] = result.n_samples, outcome.calls, outcome.invalid
            self._message[at], self._status[at] = sys.intern(result.message), result.status.value

    def fill_many(self, cells: Sequence[int], outcomes: Outcomes) -> None:
        """Does what `fill` does, for cells that ran in bulk."""
        places = (np.array(cells)[:, None] * self._per_cell + np.arange(self._per_cell)).ravel()
        estimates, which = outcomes.estimates, outcomes.which.ravel()
        for name, values in outcomes.extras.items():
            if self._quantities[name].per_threshold:
                self._extras[name].extend(places, values.reshape(len(places), *values.shape[2:]), outcomes.labels)
            else:
                self._extras[name].extend(np.array(cells), values[:, 0], outcomes.labels)
        floats = np.array([(each.pf, each.sd, each.low, each.high, each.beta) for each in estimates])
        self._floats[places] = floats[which]
        self._counts[places] = np.array([(each.n_samples, outcomes.calls, 0) for each in estimates])[which]
        texts = [(sys.intern(each.message), each.status.value) for each in estimates]
        for at, own in zip(places.tolist(), which.tolist(), strict=True):
            self._message[at], self._status[at] = texts[own]

    def _misfit(self, outcome: Outcome) -> str:
        """Says how an outcome differs from what its method declares, if it does."""
        if len(outcome.results) != self._per_cell:
            return f"gave {len(outcome.results)} results. It must give one for each limit, here {self._per_cell}."
        for result in outcome.results:
            if isinstance(result, Estimate) != self._layout.has_pf:
                return "must give an Estimate if its has_pf is true, and otherwise a Result."
            for name, value in result.extras.items():
                if (quantity := self._quantities.get(name)) is None:
                    return f"gave {name!r}, which it does not declare. Add that to its quantities."
                shape, labels = np.shape(value), result.labels
                if len(shape) != len(quantity.dims) or any(
                    dim in labels and len(labels[dim]) != size for dim, size in zip(quantity.dims, shape, strict=True)
                ):
                    return f"gave {name!r} the shape {shape}, which does not fit its dimensions {quantity.dims}."
        return ""

    def fail(self, cell: int, message: str, calls: int, invalid: int) -> None:
        for at in range(cell * self._per_cell, (cell + 1) * self._per_cell):
            self._counts[at] = 0, calls, invalid
            self._message[at], self._status[at] = message.encode(errors="replace").decode(), Status.ERROR.value

    def dataset(self) -> xr.Dataset:
        layout = self._layout
        dims = tuple(layout.dims)
        pf, sd, low, high, beta = self._floats.T
        with np.errstate(all="ignore"):
            cov = np.where(pf > 0, sd / pf, np.nan)
            beta = np.where(np.isnan(beta), 0.0 - ndtri(pf), beta)
        texts = [np.array(column, object) for column in (self._status, self._message)]
        columns = zip(PROBABILITY | COMMON, [pf, sd, cov, low, high, beta, *self._counts.T, *texts], strict=True)
        long_names = PROBABILITY | COMMON if layout.has_pf else COMMON
        variables: dict[str, Any] = {
            name: (dims, column.reshape(self._shape).copy(), {"long_name": long_names[name]})
            for name, column in columns
            if name in long_names
        }
        if layout.replicated and layout.has_pf:
            axis, runs = dims.index("replicate"), pf.reshape(self._shape)
            mean = runs.mean(axis)
            spread = runs.std(axis, ddof=1) if self._shape[axis] > 1 else np.full_like(mean, np.nan)
            for (name, long_name), values in zip(OVER_REPLICATES.items(), (mean, spread), strict=True):
                variables[name] = (dims[:axis] + dims[axis + 1 :], values, {"long_name": long_name})
        given = [quantity for quantity in self._quantities.values() if self._extras[quantity.name]]
        own_labels, sizes = self._own_dims(given)
        for quantity in given:
            variables[quantity.name] = self._extra(quantity, own_labels, sizes)
        coords: dict[str, Any] = {
            dim: (dim, _array(list(labels)), {"long_name": _LONG_NAMES.get(dim, dim)})
            for dim, labels in {**layout.dims, **own_labels}.items()
        }
        if layout.periods:
            coords[PERIOD][2]["long_name"] = "period"
        for name, coordinate in layout.coordinates.items():
            coords[name] = (coordinate.dims, _array(coordinate.values), {"long_name": coordinate.long_name or name})
        return xr.Dataset(variables, coords, {**layout.attrs, "variables": " ".join(variables)})

    def _own_dims(self, quantities: Sequence[Quantity]) -> tuple[dict[str, dict[Any, int]], dict[str, int]]:
        """Returns the union of the cells' labels along each of the quantities' dimensions, and its greatest length."""
        labels: dict[str, dict[Any, int]] = {}
        sizes: dict[str, int] = {}
        for quantity in quantities:
            for dim, size, own in self._extras[quantity.name].axes():
                if own is None:
                    sizes[dim] = max(sizes.get(dim, 0), size)
                else:
                    union = labels.setdefault(dim, {})
                    for label in own:
                        union.setdefault(label, len(union))
        return labels, sizes | {dim: len(union) for dim, union in labels.items()}

    def _extra(self, quantity: Quantity, labels: Mapping[str, dict[Any, int]], sizes: Mapping[str, int]) -> Any:
        extra = self._extras[quantity.name]
        outer = len(self._shape) - (not quantity.per_threshold) * (self._layout.curve + bool(self._layout.periods))
        inner = tuple(sizes[dim] for dim in quantity.dims)
        text = extra.is_text
        self._require_room(quantity, math.prod(self._shape[:outer] + inner))
        values = np.full((math.prod(self._shape[:outer]), *inner), "" if text else np.nan, object if text else float)
        extra.write_to(values, labels)
        dims = (*list(self._layout.dims)[:outer], *quantity.dims)
        values = values.reshape(self._shape[:outer] + inner)
        if self._layout.periods and quantity.per_threshold and quantity.name not in self._over_periods:
            values, dims = values.take(0, outer - 1), tuple(dim for dim in dims if dim != PERIOD)
        if shared := self._layout.shared.get(quantity.name):
            # The finished cells agree. Taking the greatest value ignores those that are still pending.
            values = (np.maximum if text else np.fmax).reduce(values, dims.index(shared), keepdims=True)
            values, dims = values.squeeze(dims.index(shared)), tuple(dim for dim in dims if dim != shared)
        return dims, values, {"long_name": quantity.long_name}

    def _require_room(self, quantity: Quantity, numbers: int) -> None:
        """Stops a run as soon as its first cells show that a quantity's array, and the cells to come, will not fit."""
        to_come = self._status.count(Status.PENDING.value) / len(self._status)
        if lack := memory.shortage(8 * numbers * (1 + to_come)):
            remedy = "Lower keep_samples, or split the study." if quantity in KEPT else "Split the study."
            raise RunError(f"The results' {quantity.name} of {self._layout.attrs['kind']} need {lack}. {remedy}")


def _array(labels: Any) -> NDArray[Any]:
    """Numbers stay numbers, and anything that holds text becomes variable-length strings."""
    if isinstance(labels, list) and any(isinstance(label, str) for label in labels):
        return np.array(list(map(shown, labels)), object)
    array = np.asarray(labels)
    return array.astype(float) if array.dtype == object else array
