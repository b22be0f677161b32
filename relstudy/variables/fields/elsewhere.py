"""A measurement need not lie at one of the field's places, so this module finds a parameter's value at other places.

Formulas of the coordinates are evaluated there, also through the parameters that they read. Lists are interpolated.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from relstudy.formula import parse
from relstudy.formula.functions import FUNCTIONS, components, size_of
from relstudy.formula.parameters import as_values
from relstudy.problem import Array
from relstudy.settings import Value
from relstudy.variables.scope import VariableScope

_FLAT = 1e-9  # Places that spread less than this share of their extent along an axis do not spread along it.


class _Both(NamedTuple):
    """A formula's step has this value at the field's own places, and this one at the others."""

    own: Any
    other: Any


class Elsewhere:
    def __init__(self, own: Array, other: Array, coordinates: Mapping[str, Array], scope: VariableScope) -> None:
        """The places are in correlation lengths. `coordinates` gives the other places by the names of the axes."""
        self._own, self._other, self._scope = own, other, scope
        self._known = {name: _Both(self._column(name), values[:, None]) for name, values in coordinates.items()}

    def value(self, raw: Any, own: tuple[float, ...]) -> Value:
        """Returns at the other places what was written as `raw`, and has these values at the field's own."""
        found = self._evaluated(raw) if isinstance(raw, str) else np.array(own)[:, None]
        return tuple(self._at_others(found)[:, 0].tolist())

    def _evaluated(self, text: str) -> Any:
        formula = parse(text)
        for name in sorted(formula.names - self._known.keys()):
            inner, own = self._scope.formula_of(name), self._column(name)
            self._known[name] = self._evaluated(inner) if inner and size_of(own) else own
        return formula.evaluate(self._known, self._apply)

    def _column(self, name: str) -> Any:
        return as_values({name: self._scope.evaluate(name)})[name]

    def _apply(self, operation: Any, *operands: Any) -> Any:
        """What mixes the places, such as a sum or a slice, has a meaning only at the field's own."""
        own = [operand.own if isinstance(operand, _Both) else operand for operand in operands]
        result = operation(*own)
        mixes = operation is FUNCTIONS["cumsum"].apply or getattr(operation, "func", None) is components
        count = 1 if operation is FUNCTIONS["interp"].apply else len(operands)  # the rest are its table
        if mixes or size_of(result) != len(self._own):
            return result
        return _Both(result, operation(*map(self._at_others, operands[:count]), *own[count:]))

    def _at_others(self, value: Any) -> Any:
        if isinstance(value, _Both):
            return value.other
        return interpolated(self._own, value[:, 0], self._other)[:, None] if size_of(value) else value


def interpolated(places: Array, values: Array, others: Array) -> Array:
    """Interpolates linearly between the places. Outside them, the nearest one's value holds."""
    centre = places.mean(axis=0)
    _, extents, axes = np.linalg.svd(places - centre, full_matrices=False)
    if len(axes := axes[extents > _FLAT * extents[0]]) == 0:
        return np.full(len(others), values.mean())
    places, others = (places - centre) @ axes.T, (others - centre) @ axes.T
    if len(axes) == 1:
        order = np.argsort(places[:, 0])
        return np.asarray(np.interp(others[:, 0], places[order, 0], values[order]))
    from scipy.interpolate import griddata

    linear = griddata(places, values, others, "linear")
    return np.asarray(np.where(np.isnan(linear), griddata(places, values, others, "nearest"), linear), np.float64)
