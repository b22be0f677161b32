"""These functions turn a part of a formula back into text, to show it or to evaluate it."""

import ast
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from relstudy.errors import Mistake
from relstudy.formula import parse
from relstudy.study.slips.probes import tried


def text_of(node: ast.expr) -> str:
    """Returns "" for a part that is too deep to write, as a sum of hundreds of terms is."""
    try:
        text = ast.unparse(node)
    except RecursionError:
        return ""
    return re.sub(r"(?<=\d)\.0\b", "", text.replace(repr(math.pi), "pi"))


def value_of(node: ast.expr, values: Mapping[str, Any]) -> float:
    """Returns the value of a part at one sample, which for a vector is its largest in size. It is NaN if unknown."""
    try:
        value = tried(parse(text_of(node)), values)
    except Mistake:
        return math.nan
    return math.nan if value is None else float(np.ravel(value)[np.argmax(np.abs(value))])
