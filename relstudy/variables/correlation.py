"""The `[correlation]` table gives blocks of dependence: the Nataf model of all pairs, and each copula."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import combinations
from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import PlainValidator, ValidationInfo, WithJsonSchema

from relstudy.errors import Mistake, StudyError, under
from relstudy.problem import Array
from relstudy.settings import Settings, to_number
from relstudy.variables import marginals, matrices, nataf
from relstudy.variables.copulas.settings import CopulaSettings
from relstudy.variables.dependence import Dependence
from relstudy.variables.matrices import Labels, Matrix, Partner

Find: TypeAlias = Callable[[str], list[Partner]]
"""It gives the components that a name stands for, or raises `Mistake`."""
Pairs: TypeAlias = tuple[tuple[str, str, float], ...]
_Pair: TypeAlias = tuple[str, Partner, Partner, float]  # with the key that gives it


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


class MatrixSettings(Settings):
    """Pearson correlations as a matrix. It means the same as pairs."""

    variables: Labels
    """The names of its rows and columns. A vector's name stands for all of its components."""
    values: Annotated[
        Matrix,
        PlainValidator(lambda raw, info: matrices.to_matrix(raw, info.context)),
        WithJsonSchema(matrices.MATRIX_SCHEMA),
    ]
    """Its rows, such as [[1, 0.3], [0.3, 1]]."""


class CorrelationSettings(Settings):
    """The dependence between variables. Those that are not joined here are independent."""

    pairs: Annotated[Pairs, PlainValidator(_pairs), WithJsonSchema({"type": "array", "items": _PAIR})] = ()
    """Pearson correlations of the variables themselves, such as [["R", "S", 0.3], ["x[0]", "x[1]", 0.5]]."""
    matrix: MatrixSettings | None = None
    """Pearson correlations as a matrix, with the names of its variables."""
    copulas: tuple[CopulaSettings, ...] = ()
    """Each joins some variables, which are then in no other copula and no pair."""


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


def join(settings: CorrelationSettings, find: Find, used: Collection[str] = ()) -> list[Dependence]:
    """Passes over the entries that are `used` already, such as `pairs[0]`. Raises `StudyError`."""
    mistakes: list[Mistake] = []
    pairs = _all_pairs(settings, find, used, mistakes)
    blocks: list[Dependence] = []
    if pairs:
        with _noted(mistakes, "pairs" if settings.pairs else "matrix"):
            blocks.append(factorize(pairs, mistakes))
    joined = {partner.label: key for key, a, b, rho in pairs if rho for partner in (a, b)}
    for at, copula in enumerate(settings.copulas):
        if (key := f"copulas[{at}]") in used:
            continue
        with _noted(mistakes, key):
            partners = _partners(copula.variables, find)
            for label, _, _ in partners:
                if (other := joined.setdefault(label, key)) != key:
                    remedy = "A variable can be in only one. Join them all in one gaussian or t copula."
                    raise Mistake(f"names {label}, which is in correlation.{other} too", remedy, "variables")
            blocks.append(copula.block(partners))
    if mistakes:
        raise StudyError(mistakes)
    return blocks


@contextmanager
def _noted(mistakes: list[Mistake], key: str, subject: str = "") -> Iterator[None]:
    try:
        yield
    except Mistake as mistake:
        mistakes.append(Mistake(subject + mistake.cause, mistake.remedy, mistake.key).under(f"correlation.{key}"))


def _partners(labels: tuple[str, ...], find: Find) -> list[Partner]:
    with under("variables"):
        return [partner for label in labels for partner in find(label)]


def _all_pairs(
    settings: CorrelationSettings, find: Find, used: Collection[str], mistakes: list[Mistake]
) -> list[_Pair]:
    def one(label: str) -> Partner:
        if (partners := find(label))[0].label != label:
            remedy = f'Name a component, from "{partners[0].label}" to "{partners[-1].label}".'
            raise Mistake(f"{label} is a vector of {len(partners)}", remedy)
        return partners[0]

    pairs: list[_Pair] = []
    for at, (first, second, rho) in enumerate(settings.pairs):
        if f"pairs[{at}]" in used:
            continue
        with _noted(mistakes, "pairs", f"{first} and {second}: "):
            pairs.append(("pairs", one(first), one(second), rho))
    if (matrix := settings.matrix) and "matrix" not in used:
        given = {frozenset(names) for *names, _ in settings.pairs}
        with _noted(mistakes, "matrix"):
            partners = _partners(matrix.variables, find)
            matrices.check_labels([partner.label for partner in partners], matrix.values, "values")
            for (i, a), (j, b) in combinations(enumerate(partners), 2):
                if given and {a.label, b.label} in given:
                    raise Mistake(f"gives {a.label} and {b.label}, which are in pairs too", "Keep one of the two.")
                if matrix.values[i][j]:
                    pairs.append(("matrix", a, b, matrix.values[i][j]))
    return pairs


def factorize(pairs: list[_Pair], mistakes: list[Mistake]) -> Nataf:
    """A pair that cannot hold is added to the `mistakes`. Raises `Mistake` if the pairs cannot hold together."""
    entries, discrete = {}, False
    for key, (first, i, a), (second, j, b), rho in pairs:
        # A sweep may take an sd to 0, and then the pair has nothing to act on.
        if rho and isinstance(a, marginals.Marginal) and isinstance(b, marginals.Marginal):
            with _noted(mistakes, key, f"{first} and {second}: "):
                entries[i, j] = nataf.normal_correlation(a, b, rho)
            discrete |= a.discrete or b.discrete
    rows = [] if mistakes else sorted({row for pair in entries for row in pair})
    matrices.check_count(len(rows))
    position = {row: at for at, row in enumerate(rows)}
    matrix = np.eye(len(rows))
    for (i, j), r in entries.items() if rows else ():
        matrix[position[i], position[j]] = matrix[position[j], position[i]] = r
    lower = matrices.cholesky(matrix, "Weaken the strongest ones, and mind that a pair left out has the correlation 0.")
    named = tuple((first.label, second.label, rho) for _, first, second, rho in pairs)
    return Nataf(named, rows, lower, ("discrete pairs",) * discrete)
