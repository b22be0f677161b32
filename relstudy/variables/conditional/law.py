"""This law evaluates a variable's parameters at its parents' values, sample by sample."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from relstudy.errors import Mistake, under
from relstudy.formula import parse
from relstudy.formula.parameters import as_values, shapes_of
from relstudy.keys import keyed
from relstudy.problem import Array, Shapes, Values
from relstudy.settings import Value
from relstudy.variables import families
from relstudy.variables.conditional.families import BatchFamily
from relstudy.variables.marginals import Marginal
from relstudy.variables.settings import TABLE_KEYS

Term: TypeAlias = float | str | tuple[float | str, ...]
"""A parameter is a number, a formula that reads a parent, or a list of those."""
PARAMS = "params."


@keyed("Conditional", "dist", "terms", "constants", "parents")
@dataclass(frozen=True)
class Conditional:
    """This class implements `ConditionalLaw`."""

    dist: str
    terms: tuple[tuple[str, Term], ...]
    """The parameters of a SciPy family have keys such as `params.loc`."""
    constants: tuple[tuple[str, Value], ...]
    """The formulas read these parameters of the study."""
    parents: tuple[str, ...]

    hidden = ()

    @property
    def is_discrete(self) -> bool:
        if self.dist.startswith(families.SCIPY):
            keys = tuple(key.removeprefix(PARAMS) for key, _ in self.terms if key.startswith(PARAMS))
            return hasattr(families.scipy_family(self.dist, keys), "pmf")
        return self.dist in families.DISCRETE

    @property
    def is_discrete_with_bounds(self) -> bool:
        return any(key in ("lower", "upper") for key, _ in self.terms) and self.is_discrete

    @np.errstate(all="ignore")
    def checked_size(self, shapes: Shapes, sizes: dict[str, int]) -> int | None:
        """Checks the formulas and the fixed parameters. The size must agree with those that other keys give."""
        constants = dict(self.constants)
        known = {**shapes, **shapes_of(constants)}
        tables: dict[str, int] = {}
        for key, term in self.terms:
            with under(key):
                found = [parse(item).shape(known, constants) for item in _items(term) if isinstance(item, str)]
                if isinstance(term, tuple) and any(found):
                    raise Mistake(f"has an entry of {max(filter(None, found))} values", "Give one number in each.")
            size = len(term) if isinstance(term, tuple) else found[0] if found else None
            if key in TABLE_KEYS:
                tables[key] = size or 1
            elif size:
                sizes = sizes | {key: size}
        for group, remedy in ((sizes, "Give one per component."), (tables, "Give one probability for each value.")):
            for key, size in group.items():
                if size != group[first := next(iter(group))]:
                    raise Mistake(f"has {size} values, but {first} gives {group[first]}", remedy, key)
        unknown = {name: np.full((size, 1) if (size := shapes[name]) else 1, np.nan) for name in self.parents}
        if breach := self._first_breach(self.parameters(unknown)):
            raise Mistake(breach[1], "Change it.", breach[0])
        return next(iter(sizes.values()), None)

    def to_x(self, z: Array, hidden: Array, parents: Values) -> Array:
        given = self.parameters(parents)
        x = self._family(given).to_x(z)
        for key, value in given.items():
            if not np.all(finite := np.isfinite(value)):
                x = np.where(finite.all(axis=0) if key in TABLE_KEYS else finite, x, np.nan)
        return x

    def to_scores(self, x: Array, parents: Values) -> tuple[Array, Array]:
        return self._family(self.parameters(parents)).to_scores(x), x[:0]

    def cdf(self, parents: Values) -> Callable[[Array], Array]:
        """Returns the distribution function of a continuous variable, in each sample of its parents."""
        return self._family(self.parameters(parents)).cdf

    @np.errstate(all="ignore")
    def fault(self, parents: Values) -> str:
        """Says why one sample has no distribution."""
        given = self.parameters(parents)
        infinite = ((key, "must be finite") for key, value in given.items() if not np.isfinite(value).all())
        key, cause = next(infinite, None) or self._first_breach(given) or ("", "has parameters out of all proportion")
        return f"{'.' if key else ''}{key} {cause}"

    @np.errstate(all="ignore")
    def marginals(self, parents: Values, size: int) -> Iterator[Marginal | float | None]:
        """Yields each component's distribution at one sample of the parents, or None where that is illegal."""
        given = self.parameters(parents)
        tables = tuple((key, tuple(given.pop(key).ravel().tolist())) for key in TABLE_KEYS if key in given)
        columns = {key: np.broadcast_to(value, (size, 1))[:, 0].tolist() for key, value in given.items()}
        for at in range(size):
            numbers, params = _split({key: column[at] for key, column in columns.items()})
            marginal = None
            if all(map(math.isfinite, [*numbers.values(), *params.values(), *sum(dict(tables).values(), ())])):
                with suppress(Mistake):
                    marginal = families.component(self.dist, (*numbers.items(), *tables), tuple(params.items()))
            yield marginal

    def _first_breach(self, given: dict[str, Any]) -> tuple[str, str] | None:
        for mask, key, rule, value in self._family(given).breaches:
            if np.any(mask):
                mask, values = np.broadcast_arrays(mask, value)
                return key, rule if value is None else f"{rule}, got {values[mask][0]:g}"
        return None

    def _family(self, given: dict[str, Any]) -> BatchFamily:
        return BatchFamily(self.dist, *_split(given))

    def parameters(self, parents: Values) -> dict[str, Any]:
        """Each is a float or `(components, n)`, where either axis may have length 1. A table has a first axis more."""
        values = as_values(dict(self.constants)) | {name: parents[name] for name in self.parents}
        given: dict[str, Any] = {}
        for key, term in self.terms:
            items = [parse(item).evaluate(values) if isinstance(item, str) else item for item in _items(term)]
            value = np.vstack(np.broadcast_arrays(*items)) if isinstance(term, tuple) else np.atleast_2d(items[0])
            given[key] = value[:, None] if key in TABLE_KEYS else term if isinstance(term, float) else value
        return given


def _items(term: Term) -> tuple[float | str, ...]:
    return term if isinstance(term, tuple) else (term,)


def _split(given: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    params = {key.removeprefix(PARAMS): value for key, value in given.items() if key.startswith(PARAMS)}
    return {key: value for key, value in given.items() if not key.startswith(PARAMS)}, params
