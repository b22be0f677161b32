"""A sample is a variable's data, with the family that they are to fit."""

import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from relstudy.errors import Mistake
from relstudy.keys import keyed
from relstudy.problem import Array
from relstudy.settings import Value, as_tuple
from relstudy.variables import families, native
from relstudy.variables.fits.likelihood import FITS

MOST_DATA = 1_000_000


@keyed("Sample", "dist", "data", "shift", "bounds")
class Sample(NamedTuple):
    dist: str
    data: tuple[float, ...]
    """They are sorted, since their order means nothing."""
    shift: float
    bounds: tuple[tuple[str, float], ...]
    """These ends of a bounded family are known. The bounds that truncate another family are not among them."""

    @property
    def from_zero(self) -> Array:
        return np.subtract(self.data, self.shift)


def checked(dist: str, data: Value, numbers: Mapping[str, Value]) -> Sample:
    """`numbers` are the distribution's other keys. Raises `Mistake`."""
    if dist not in FITS:
        raise Mistake(f"cannot be fitted by {dist}", f"Choose one of: {', '.join(FITS)}.", "data")
    given = {key: value for key, value in numbers.items() if key != "maximum_of"}
    known: dict[str, float] = {"lower": 0.0, "upper": 1.0} if dist == "beta" else {}
    for key, value in given.items():
        if key not in ("lower", "upper", *["shift"] * (dist in native.SHIFTED)):
            raise Mistake("cannot be given with data", "The fit finds the parameters: remove one or the other.", key)
        if isinstance(value, tuple):
            raise Mistake("must be one number beside data", "The components share one distribution.", key)
        known[key] = value
    values = as_tuple(data)
    _check_count(dist, values)
    _check_range(dist, values, known)
    bounds = tuple((key, known[key]) for key in ("lower", "upper") if key in known and dist in families.BOUNDED)
    return Sample(dist, tuple(sorted(values)), known.get("shift", 0.0), bounds)


def _check_count(dist: str, values: tuple[float, ...]) -> None:
    # A fit needs one value more than it has parameters, and EN 1990 asks for at least three.
    least = 4 if dist in ("gev", "triangular") else 3
    if len(values) < least:
        cause = f"has too few values: a fit of {dist} needs at least {least}, got {len(values)}"
        raise Mistake(cause, "Add data, or give the distribution's parameters instead.", "data")
    if len(values) > MOST_DATA:
        raise Mistake(f"has {len(values):,} values, and the limit is {MOST_DATA:,}", "Use fewer.", "data")
    if math.isclose(min(values), max(values), rel_tol=1e-12):
        cause = f"holds only identical values ({values[0]:g}), which show no scatter"
        raise Mistake(cause, "Give them with more digits, or give the distribution's parameters instead.", "data")


def _check_range(dist: str, values: tuple[float, ...], known: Mapping[str, float]) -> None:
    def refuse(value: float, cause: str, remedy: str) -> Mistake:
        return Mistake(f"{cause}, got {value:g} as value {values.index(value) + 1} of {len(values)}", remedy, "data")

    least, most, start = min(values), max(values), known.get("shift", 0.0)
    if dist in native.SHIFTED and (least < start or (least == start and dist != "exponential")):
        rule = f"above the shift {start:g}" if start else "positive"
        raise refuse(least, f"must be {rule} for {dist}", "Correct the value, or choose another dist or shift.")
    for key, value, sign in (("lower", least, 1), ("upper", most, -1)):
        room = sign * (value - known[key]) if key in known else math.inf
        if room < 0 or (room == 0 and dist == "beta"):
            cause = f"must lie {'above' if sign > 0 else 'below'} the {key} bound {known[key]:g}"
            raise refuse(value, cause, f"Correct the value, or set {key}.")


@functools.lru_cache(maxsize=256)
@np.errstate(all="ignore")
def most_likely(sample: Sample) -> tuple[tuple[str, float], ...]:
    """Returns the parameters of maximum likelihood by their keys. Raises `Mistake` if there are none."""
    found = FITS[sample.dist](sample.from_zero[None], dict(sample.bounds))
    parameters = {key: float(np.ravel(value)[0]) for key, value in found.items()}
    if not all(map(math.isfinite, parameters.values())) or 0 in map(parameters.get, ("sd", "log_sd", "scale")):
        simpler = "Add data, or fit a gumbel." if sample.dist == "gev" else "Check the values and their units."
        raise Mistake(f"gives the likelihood of {sample.dist} no maximum", simpler, "data")
    return tuple(parameters.items())
