"""A study holds a parameter as a number, a tuple or a text. A formula reads a tuple as a column of a batch."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from relstudy.settings import Parameter


def as_values(parameters: Mapping[str, Parameter]) -> dict[str, Any]:
    """Returns parameters as a batch holds them."""
    return {name: np.array(value)[:, None] if isinstance(value, tuple) else value for name, value in parameters.items()}


def shapes_of(parameters: Mapping[str, Parameter]) -> dict[str, int | None]:
    return {name: len(value) if isinstance(value, tuple) else None for name, value in parameters.items()}
