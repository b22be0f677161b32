"""This module turns the numbers that a study gives for one component into its distribution."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from relstudy.errors import Mistake, nearest
from relstudy.variables import discrete, maxima, native, roots, tabulated, truncation
from relstudy.variables.marginals import (
    NARROW_BETA,
    NARROW_GAMMA,
    Exponential,
    Gumbel,
    LogGumbel,
    Lognormal,
    Marginal,
    NarrowGamma,
    Normal,
    Triangular,
    Uniform,
)

SCIPY = "scipy.stats."
NARROW_COV = 1 / math.sqrt(NARROW_GAMMA)
LARGEST_COV = 1e6  # of a positive variable
Given: TypeAlias = tuple[tuple[str, Any], ...]


def _lognormal(mean: float, sd: float) -> Marginal:
    variance = math.log1p((sd / mean) ** 2)
    return Lognormal(math.log(mean) - variance / 2, math.sqrt(variance))


def _gumbel(sign: int, mean: float, sd: float) -> Marginal:
    scale = sign * sd * math.sqrt(6) / math.pi
    return Gumbel(mean - np.euler_gamma * scale, scale)


def _log_gumbel(sign: int, mean: float, sd: float) -> Marginal:
    scale = log_gumbel_scale(sign, sd / mean)
    return LogGumbel(Gumbel(math.log(mean) - math.lgamma(1 - scale), scale))


def log_gumbel_scale(sign: int, cov: float) -> float:
    """Solves 1 + cov² = Γ(1 - 2s) / Γ(1 - s)² for the scale s of the logarithm."""

    def log_ratio(size: float) -> float:
        s = sign * size
        if size < 1e-3:  # the logarithms cancel, so use their series: ζ(2) s² + 2 ζ(3) s³ + 3.5 ζ(4) s⁴
            return s * s * (1.6449340668482264 + s * (2.4041138063191885 + s * 3.7881313179889837))
        return math.lgamma(1 - 2 * s) - 2 * math.lgamma(1 - s)

    most = 0.5 - 1e-15 if sign > 0 else 600.0
    return sign * roots.solve(lambda size: math.sqrt(log_ratio(size)), math.sqrt(math.log1p(cov**2)), 0.0, most)


def _gamma(mean: float, sd: float) -> Marginal:
    return (
        tabulated.Gamma((mean / sd) ** 2, sd * (sd / mean)) if sd > NARROW_COV * mean else NarrowGamma(mean, sd / mean)
    )


def _beta(mean: float, sd: float, lower: float, upper: float) -> Marginal:
    if not lower < mean < upper:
        raise Mistake(
            f"must lie between the bounds {lower:g} and {upper:g}, got {mean:g}",
            "Change it, or set lower and upper.",
            "mean",
        )
    most = math.sqrt((mean - lower) * (upper - mean))
    if sd >= most:
        raise Mistake(
            f"a beta variable with this mean and these bounds has an sd below {most:.6g}, got {sd:g}",
            "Lower the sd, or widen the bounds.",
        )
    total = ((most / sd) ** 2 - 1) / (upper - lower)
    a, b = total * (mean - lower), total * (upper - mean)
    return tabulated.Beta(a, b, lower, upper) if min(a, b) < NARROW_BETA else Normal(mean, sd)


_BY_MOMENTS: dict[str, Callable[[float, float], Marginal]] = {
    "normal": Normal,
    "lognormal": _lognormal,
    "gumbel": functools.partial(_gumbel, 1),
    "gumbel_min": functools.partial(_gumbel, -1),
    "weibull": functools.partial(_log_gumbel, -1),
    "frechet": functools.partial(_log_gumbel, 1),
    "gamma": _gamma,
    "exponential": lambda mean, sd: Exponential(mean - sd, sd),
    "uniform": lambda mean, sd: Uniform(mean - math.sqrt(3) * sd, mean + math.sqrt(3) * sd),
}
POSITIVE = ("lognormal", "weibull", "frechet", "gamma")
BOUNDED = ("uniform", "beta", "triangular")
"""`lower` and `upper` are parameters of these families, and truncate all others."""
DISCRETE = ("discrete", "bernoulli", "binomial", "poisson")
_MOMENTS = (("mean", "sd"), ("mean", "cov"))

FORMS: dict[str, tuple[tuple[str, ...], ...]] = {
    **dict.fromkeys([*_BY_MOMENTS, "beta"], _MOMENTS),
    **{dist: (*_MOMENTS, form) for dist, form in native.FORMS.items()},
    "exponential": (*_MOMENTS, ("mean",), native.FORMS["exponential"]),
    "gev": (native.FORMS["gev"],),
    "uniform": (*_MOMENTS, ("lower", "upper")),
    "triangular": (("lower", "mode", "upper"),),
    "bernoulli": (("p",),),
    "binomial": (("n", "p"),),
    "poisson": (("mean",),),
    "discrete": (("values", "probabilities"),),
    "constant": (("value",), ("mean",), *_MOMENTS),
}
"""Each family is defined by one of these sets of keys."""


@functools.cache
def check_keys(dist: str, keys: tuple[str, ...]) -> None:
    """Refuses keys that are not one of the family's forms, with bounds where it may have them."""
    forms = FORMS.get(dist, ((),))
    given = set(keys) if dist in ("uniform", "triangular", "constant") else set(keys) - {"lower", "upper"}
    given.discard("maximum_of")
    choices = ", or ".join(" and ".join(form) for form in forms) or "its own parameters in params"
    remedy = f"Give {choices}."
    if "shift" in given and dist in native.SHIFTED:
        forms = (*forms, (*native.FORMS[dist], "shift"))
        remedy += " Only the last may have a shift."
    closest = min(forms, key=lambda form: len(given ^ set(form)))
    if extra := [key for key in keys if key in given and key not in closest]:
        others = " and ".join(key for key in closest if key in given)
        clash = others and any(extra[0] in form for form in forms)
        raise Mistake(f"cannot be given with {others}" if clash else f"does not apply to {dist}", remedy, extra[0])
    if missing := [key for key in closest if key not in given]:
        raise Mistake("is missing", remedy, missing[0])


def bounds(dist: str, given: Mapping[str, Any]) -> tuple[Any, Any]:
    lower, upper = (0.0, 1.0) if dist == "beta" else (-math.inf, math.inf)
    return given.get("lower", lower), given.get("upper", upper)


def component(dist: str, numbers: Given, params: Given) -> Marginal | float:
    """Returns the distribution, or the value of a constant. The keys of `numbers` have passed `check_keys`."""
    # A cache takes -0.0 for 0.0, but keys spell them apart, and must not depend on what was built before.
    return _component(dist, numbers, params, tuple(repr(value) for _, value in numbers + params if value == 0))


@functools.lru_cache(maxsize=8192)
def _component(dist: str, numbers: Given, params: Given, _zeros: tuple[str, ...]) -> Marginal | float:
    given = dict(numbers)
    for key in ("sd", "cov", "log_sd"):
        if given.get(key, 0) < 0:
            raise Mistake(f"must be positive, got {given[key]:g}", "Give a value above 0, or 0 for a constant.", key)
    periods = maxima.count_of(given)
    lower, upper = bounds(dist, given)
    if lower >= upper:
        raise Mistake(f"must be above lower ({lower:g}), got {upper:g}", "Swap or change the bounds.", "upper")
    try:
        whole = _scipy(dist, params) if dist.startswith(SCIPY) else _named(dist, given, lower, upper)
    except ArithmeticError:
        raise Mistake("has a spread out of all proportion to its mean", "Check the numbers and their units.") from None
    if isinstance(whole, float):
        if not lower <= whole <= upper:
            raise Mistake(f"is the constant {whole:g}, which lies outside its bounds", "Change lower or upper.")
        return whole
    if not isinstance(whole, Uniform | tabulated.Beta | Triangular) and (lower, upper) != (-math.inf, math.inf):
        whole = truncation.truncated(whole, lower, upper)
    return maxima.maximum(whole, periods)


def _named(dist: str, given: dict[str, Any], lower: float, upper: float) -> Marginal | float:
    if dist == "discrete":
        return discrete.from_table(given["values"], given["probabilities"])
    if dist in DISCRETE:
        return _poisson(given["mean"]) if dist == "poisson" else _binomial(given.get("n", 1.0), given["p"])
    if "value" in given:
        return float(given["value"])
    if "median" in given or "scale" in given:
        return _native(dist, given)
    if "mode" in given:
        if not lower <= given["mode"] <= upper:
            raise Mistake(f"must lie between {lower:g} and {upper:g}, got {given['mode']:g}", "Change it.", "mode")
        return Triangular(lower, given["mode"], upper)
    if "mean" not in given:
        return Uniform(lower, upper)
    mean, sd = given["mean"], _sd(dist, given)
    if sd == 0:
        return float(mean)
    if dist == "constant":
        raise Mistake(
            "a constant has no spread", "Remove it, or choose another dist.", "sd" if "sd" in given else "cov"
        )
    if dist in POSITIVE and sd > LARGEST_COV * _positive(dist, "mean", mean):
        raise OverflowError
    return _beta(mean, sd, lower, upper) if dist == "beta" else _BY_MOMENTS[dist](mean, sd)


def _native(dist: str, given: dict[str, float]) -> Marginal | float:
    shift = given.get("shift", 0.0)
    if dist == "lognormal":
        median = _positive(dist, "median", given["median"])
        if not given["log_sd"]:
            return median + shift
    for key in ("scale",) if dist == "gev" else ("scale", "shape"):
        if given.get(key, 1) <= 0:
            raise Mistake(f"must be positive for {dist}, got {given[key]:g}", "Give a value above 0.", key)
    whole = native.from_zero(dist, given)
    if isinstance(whole, tabulated.Gamma) and whole.shape > NARROW_GAMMA:
        whole = _gamma(whole.mean(), math.sqrt(whole.shape) * whole.scale)
    return native.Shifted(whole, shift) if shift else whole


def _binomial(n: float, p: float) -> Marginal | float:
    if not 0 <= p <= 1:
        raise Mistake(f"must lie between 0 and 1, got {p:g}", "Give a fraction, such as 0.01 for 1%.", "p")
    if n < 0 or not math.isclose(n, round(n), rel_tol=1e-14):
        raise Mistake(f"must be a whole number of 0 or more, got {n:g}", "Give the number of trials.", "n")
    if (n := float(round(n))) <= 1 or p in (0, 1):
        return discrete.from_table((0.0, n), (1 - p, p))
    return tabulated.Scipy("binom", (("n", n), ("p", p)))


def _poisson(mean: float) -> Marginal | float:
    if mean < 0:
        raise Mistake(f"must not be negative, got {mean:g}", "Give the expected count.", "mean")
    return tabulated.Scipy("poisson", (("mu", mean),)) if mean else 0.0


def _sd(dist: str, given: dict[str, float]) -> float:
    if "cov" in given:
        if given["cov"] and not given["mean"]:
            raise Mistake("means nothing when the mean is 0", "Give sd instead.", "cov")
        return given["cov"] * abs(given["mean"])
    if "sd" in given:
        return given["sd"]
    return _positive(dist, "mean", given["mean"]) if dist == "exponential" else 0.0


def _positive(dist: str, key: str, value: float) -> float:
    if value <= 0:
        raise Mistake(
            f"must be positive for {dist}, got {value:g}",
            "Give the value for the variable itself, not for its logarithm, and put any sign in the formula.",
            key,
        )
    return value


def scipy_family(dist: str, keys: tuple[str, ...]) -> Any:
    """Returns SciPy's family, which must take these parameters."""
    from scipy import stats

    name = dist.removeprefix(SCIPY)
    families = {
        key: item for key, item in vars(stats).items() if isinstance(item, stats.rv_continuous | stats.rv_discrete)
    }
    if name not in families:
        raise Mistake(f"scipy.stats has no distribution {name!r}", nearest(name, families), "dist")
    shapes = (families[name].shapes or "").replace(",", " ").split()
    known = [*shapes, "loc", *(["scale"] if isinstance(families[name], stats.rv_continuous) else [])]
    if unknown := [key for key in keys if key not in known]:
        raise Mistake(f"is not a parameter of {dist}", nearest(unknown[0], known), f"params.{unknown[0]}")
    if missing := [key for key in shapes if key not in keys]:
        raise Mistake(f"lacks {' and '.join(missing)}", f"{dist} takes {', '.join(known)}.", "params")
    return families[name]


def _scipy(dist: str, params: Given) -> Marginal:
    scipy_family(dist, tuple(key for key, _ in params))
    marginal = tabulated.Scipy(dist.removeprefix(SCIPY), params)
    with np.errstate(all="ignore"):
        if np.isnan(marginal.frozen.support()).any():
            shown = ", ".join(f"{key} = {value:g}" for key, value in params)
            raise Mistake(f"{dist} does not allow {shown}", "See its page in the SciPy manual.", "params")
    return marginal
