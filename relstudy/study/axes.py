"""Lists and ranges become dimensions of the results."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from relstudy.errors import Mistake
from relstudy.settings import Scope
from relstudy.study import checking, schema


def is_range(raw: Any) -> bool:
    """Two of a range's keys are enough, so that a range with a slip in it is not read as a table of names."""
    return isinstance(raw, Mapping) and len(raw.keys() & {"start", "stop", "num", "step"}) >= 2


def listed(raw: Any, scope: Scope | None) -> list[Any]:
    """Returns the items of a list or a range."""
    if isinstance(raw, Mapping):
        return _spread(checking.validated(schema.Range, raw, scope))
    if not isinstance(raw, list):
        raise Mistake(
            f"must be a list or a range, got {raw!r:.60}", "Write [1, 2] or { start = 1, stop = 2, num = 5 }."
        )
    if not raw:
        raise Mistake("is an empty list", "Give at least one value.")
    return raw


def distinct(labels: Sequence[Any]) -> None:
    """Refuses labels that `.sel` could not tell apart."""
    if len(set(labels)) < len(labels):
        repeated = Counter(labels).most_common(1)[0][0]
        raise Mistake(f"holds {repeated!r:.60} more than once", "Give each value once.")


def evenly(size: int, most: int) -> list[int]:
    """Returns up to `most` of `size` positions, evenly spread from the first to the last."""
    return list(np.linspace(0, size - 1, min(size, most)).round().astype(int).tolist())


def _spread(span: schema.Range) -> list[float]:
    if span.num is not None and span.step is None:
        if span.log and span.start * span.stop <= 0:
            raise Mistake("has log = true, but its ends reach or cross 0", "Give the ends as values, not exponents.")
        values = (np.geomspace if span.log else np.linspace)(span.start, span.stop, span.num)
    elif span.step is not None and span.num is None:
        values = _stepped(span, span.step)
    else:
        raise Mistake("needs either num or step", "Give exactly one of them.")
    # Where a range crosses zero, what is left of a rounding error has 12 digits of its own.
    noise = 0 if span.log else 1e-13 * max(abs(span.start), abs(span.stop))
    inner = range(1, len(values) - 1)
    return [0.0 if at in inner and abs(value) < noise else float(f"{value:.12g}") for at, value in enumerate(values)]


def _stepped(span: schema.Range, step: float) -> Any:
    if span.log:
        raise Mistake("cannot be used with log = true", "Give num.", "step")
    steps = (span.stop - span.start) / step if step else -1
    if steps < 0:
        raise Mistake(f"never leads from {span.start:g} to {span.stop:g}", "Check its size and sign.", "step")
    if steps >= schema.MOST_CELLS:
        raise Mistake(
            f"gives {steps:.3g} values, above the limit of {schema.MOST_CELLS:,} cells", "Make it larger.", "step"
        )
    if math.isclose(steps, round(steps), rel_tol=1e-9):
        return np.linspace(span.start, span.stop, round(steps) + 1)
    # A range includes its stop, so the last step is a short one.
    return np.append(span.start + step * np.arange(math.floor(steps) + 1), span.stop)
