"""This module takes a batch apart and puts its outputs together, for sources that compute one sample at a time."""

from collections.abc import Callable, Iterator, Mapping
from itertools import repeat
from typing import Any

import numpy as np

from relstudy.errors import CellError
from relstudy.problem import Array, Indices, Outputs, Values


class Invalid(Exception):
    """One sample has no outputs. The text says why."""


def split(values: Values, n: int) -> Iterator[dict[str, Any]]:
    """Yields each sample's inputs: floats, and an array `(size,)` of its own for each vector."""
    columns = [
        map(np.array, np.broadcast_to(value, (len(value), n)).T)
        if np.ndim(value) == 2
        else np.broadcast_to(value, (n,)).tolist()
        for value in values.values()
    ]
    for row in zip(*columns, strict=True) if columns else repeat((), n):
        yield dict(zip(values, row, strict=True))


def take(values: Values, where: slice | list[int] | Indices, n: int) -> Values:
    """Returns some of a batch's `n` samples. What is the same for all of them stays as it is."""
    return {name: value[..., where] if np.shape(value)[-1:] == (n,) else value for name, value in values.items()}


def one_by_one(compute: Callable[[dict[str, Any]], Mapping[str, Any]], values: Values, n: int) -> Outputs:
    """Returns the outputs of a batch. `compute` returns floats or vectors by name, or raises `Invalid`."""
    outputs: dict[str, Array] = {}
    errors: dict[int, str] = {}
    for position, sample in enumerate(split(values, n)):
        try:
            place(outputs, compute(sample), position, n)
        except Invalid as error:
            errors[position] = str(error)
    return Outputs(outputs, errors)


def place(outputs: dict[str, Array], part: Mapping[str, Any], where: int | slice, n: int) -> None:
    """Writes the outputs of one sample, or of a run of them, into those of the batch, which start as NaN."""
    for name, value in part.items():
        shape = () if isinstance(value, float) else value.shape if isinstance(where, int) else value.shape[:-1]
        if name not in outputs:
            outputs[name] = np.full((*shape, n), np.nan)
        if outputs[name].shape[:-1] != shape:
            raise CellError(f"The output {name!r} changes its length between samples. Give it one length for all.")
        outputs[name][..., where] = value
