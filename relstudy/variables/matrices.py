"""This module reads a matrix of correlations with the names of its variables, and factorises it."""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np
from pydantic import PlainValidator, WithJsonSchema

from relstudy.errors import Mistake
from relstudy.problem import Array
from relstudy.settings import Scope, to_value
from relstudy.variables.marginals import Marginal

MAX_CORRELATED = 2000
_ROUNDING = 1e-9

Matrix: TypeAlias = tuple[tuple[float, ...], ...]
_NUMBERS = {"type": ["number", "string", "array"], "items": {"type": ["number", "string"]}}
MATRIX_SCHEMA: dict[str, Any] = {"type": "array", "items": _NUMBERS}


class Partner(NamedTuple):
    """A partner is one component that `[correlation]` names."""

    label: str
    row: int
    marginal: Marginal | float


def _labels(raw: Any) -> tuple[str, ...]:
    labels = [raw] if isinstance(raw, str) else raw
    if not isinstance(labels, list | tuple) or not all(isinstance(label, str) for label in labels):
        raise Mistake(f"must be a list of names, got {raw!r:.60}", 'Write them in quotes, such as ["c", "phi"].')
    return tuple("".join(label.split()) for label in labels)


Labels = Annotated[
    tuple[str, ...], PlainValidator(_labels), WithJsonSchema({"type": ["array", "string"], "items": {"type": "string"}})
]


def to_matrix(raw: Any, scope: Scope | None) -> Matrix:
    """Each row is a list, or a formula that gives a vector."""
    remedy = "Write a list of rows, such as [[1, 0.3], [0.3, 1]]."
    rows = [to_value(row, scope) for row in raw] if isinstance(raw, list | tuple) else []
    matrix = tuple(row for row in rows if isinstance(row, tuple))
    if not rows or len(matrix) < len(rows):
        raise Mistake(f"must be a matrix, got {raw!r:.60}", remedy)
    for at, row in enumerate(matrix, 1):
        if len(row) != len(matrix):
            raise Mistake(f"is not square: it has {len(matrix)} rows, and row {at} has {len(row)} values", remedy)
    values, diagonal = np.array(matrix), np.eye(len(matrix), dtype=bool)
    for wrong, cause, remedy in (
        (
            diagonal & (abs(values - 1) > _ROUNDING),
            "must have 1 on its diagonal",
            "Give correlations, not covariances.",
        ),
        (~diagonal & (abs(values) >= 1), "must lie strictly between -1 and 1 off its diagonal", "Give a fraction."),
        (abs(values - values.T) > _ROUNDING, "must be symmetric", "Give the same value on both sides of the diagonal."),
    ):
        for i, j in np.argwhere(wrong)[:1]:
            raise Mistake(f"{cause}, got {values[i, j]:g} in row {i + 1}, column {j + 1}", remedy)
    return matrix


def check_labels(labels: Sequence[str], matrix: Matrix | None, key: str) -> None:
    """Refuses too few, too many or repeated variables, and a matrix of another size, which has this key."""
    seen: set[str] = set()
    for label in labels:
        if label in seen:
            raise Mistake(f"names {label} twice", "Name each variable once.", "variables")
        seen.add(label)
    if len(labels) < 2:
        raise Mistake(f"must name at least two variables, got {len(labels)}", "Add the others.", "variables")
    check_count(len(labels))
    if matrix and len(matrix) != len(labels):
        remedy = "Give a row and a column for each. A vector counts with all of its components."
        raise Mistake(f"has {len(matrix)} rows for {len(labels)} variables", remedy, key)


def check_count(count: int) -> None:
    if count > MAX_CORRELATED:
        cause = f"correlates {count:,} variables, and the limit is {MAX_CORRELATED:,}"
        raise Mistake(cause, "If they vary from place to place, make them a field.")


def cholesky(matrix: Array, remedy: str) -> Array:
    try:
        return np.linalg.cholesky(matrix).astype(np.float64)
    except np.linalg.LinAlgError:
        cause = (
            "these correlations cannot hold together: their matrix is not positive definite in normal space "
            f"(its least eigenvalue is {np.linalg.eigvalsh(matrix)[0]:.3g})"
        )
        raise Mistake(cause, remedy) from None
