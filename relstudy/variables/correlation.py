"""The `[correlation]` table gives the dependence of the Nataf model: a Cholesky factor in standard normal space."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import PlainValidator, ValidationInfo, WithJsonSchema

from relstudy.errors import Mistake, StudyError
from relstudy.problem import Array
from relstudy.settings import Settings, to_number
from relstudy.variables import marginals, nataf

MAX_CORRELATED = 2000
_KEY = "correlation.pairs"

Pairs: TypeAlias = tuple[tuple[str, str, float], ...]


def _pairs(raw: Any, info: ValidationInfo) -> Pairs:
    pairs: dict[frozenset[str], tuple[str, str, float]] = {}
    for entry in raw if isinstance(raw, list | tuple) else [raw]:
        match entry:
            case [str(first), str(second), value]:
                first, second = "".join(first.split()), "".join(second.split())
            case _:
                raise Mistake(
                    f"each pair must be two names and a number, got {entry!r:.60}",
                    'Write a list of lists: pairs = [["R", "S", 0.3]].',
                )
        rho, both = to_number(value, info.context), frozenset((first, second))
        if first == second:
            raise Mistake(f"pairs {first} with itself", "Name two different variables.")
        if both in pairs:
            raise Mistake(f"gives {first} and {second} twice", "Keep one of the two; the order does not matter.")
        if not -1 < rho < 1:
            raise Mistake(
                f"{first} and {second}: must lie strictly between -1 and 1, got {rho:g}",
                "For a perfect correlation, write one variable as a formula of the other in [model.define].",
            )
        pairs[both] = first, second, rho
    return tuple(pairs.values())


_PAIR = {"type": "array", "minItems": 3, "maxItems": 3, "items": {"type": ["string", "number"]}}


class CorrelationSettings(Settings):
    """Correlations between variables, by the Nataf model. Pairs that are not listed are independent."""

    pairs: Annotated[Pairs, PlainValidator(_pairs), WithJsonSchema({"type": "array", "items": _PAIR})] = ()
    """Pearson correlations of the variables themselves, such as [["R", "S", 0.3], ["x[0]", "x[1]", 0.5]]."""


@dataclass(frozen=True, eq=False)
class Nataf:
    """This `Dependence` gives each component one latent variable. The scores are `lower @ u`."""

    pairs: Pairs
    rows: list[int]
    lower: Array
    corrections: tuple[str, ...] = ()

    @property
    def dim(self) -> int:
        return len(self.rows)

    @property
    def identity(self) -> list[Any]:
        return sorted((*sorted(names), rho) for *names, rho in self.pairs if rho)

    def latent_names(self, names: tuple[str, ...]) -> tuple[str, ...]:
        return names

    def to_scores(self, u: Array) -> Array:
        return self.lower @ u

    def to_latent(self, z: Array) -> Array:
        return np.asarray(np.linalg.solve(self.lower, z), np.float64)

    def importance(self, alpha: Array, u: Array) -> Array:
        """Der Kiureghian's importance vector is L⁻ᵀ α."""
        return np.asarray(np.linalg.solve(self.lower.T, alpha), np.float64)


def factorize(pairs: Pairs, find: Callable[[str], tuple[int, marginals.Marginal | float]]) -> Nataf:
    """`find` gives a component's row of `x` and its distribution. Raises `StudyError`."""
    entries, mistakes, discrete = {}, [], False
    for first, second, rho in pairs:
        try:
            (i, a), (j, b) = find(first), find(second)
            # A sweep may take an sd to 0, and then the pair has nothing to act on.
            if rho and isinstance(a, marginals.Marginal) and isinstance(b, marginals.Marginal):
                entries[i, j] = nataf.normal_correlation(a, b, rho)
                discrete |= a.discrete or b.discrete
        except Mistake as mistake:
            mistakes.append(Mistake(f"{first} and {second}: {mistake.cause}", mistake.remedy, _KEY))
    rows = sorted({row for pair in entries for row in pair})
    if len(rows) > MAX_CORRELATED:
        cause = f"correlates {len(rows):,} variables, and the limit is {MAX_CORRELATED:,}"
        mistakes.append(Mistake(cause, "Build the field from independent variables in the model.", _KEY))
    if mistakes:
        raise StudyError(mistakes)
    position = {row: at for at, row in enumerate(rows)}
    matrix = np.eye(len(rows))
    for (i, j), r in entries.items():
        matrix[position[i], position[j]] = matrix[position[j], position[i]] = r
    try:
        return Nataf(pairs, rows, np.linalg.cholesky(matrix).astype(np.float64), ("discrete pairs",) * discrete)
    except np.linalg.LinAlgError:
        cause = (
            "these correlations cannot hold together: their matrix is not positive definite in normal space "
            f"(its least eigenvalue is {np.linalg.eigvalsh(matrix)[0]:.3g})"
        )
        remedy = "Weaken the strongest ones, and mind that a pair left out has the correlation 0."
        raise StudyError([Mistake(cause, remedy, _KEY)]) from None
