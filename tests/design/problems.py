"""Inverse problems with known answers. The exact ones come from quadrature or closed forms, and not from relstudy."""

import numpy as np
from scipy import stats
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from tests import truss

STANDARD = {"dist": "normal", "mean": 0, "sd": 1}
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(150)
_WEIGHTS /= _WEIGHTS.sum()


def lognormal(mean, cov):
    return stats.lognorm(np.sqrt(np.log1p(cov**2)), scale=mean / np.sqrt(1 + cov**2))


def gumbel(mean, cov):
    scale = mean * cov * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def root(pf, target, *bounds):
    return brentq(lambda x: stats.norm.isf(pf(x)) - target, *bounds, xtol=1e-12)


# Der Kiureghian, Zhang and Li (1994), who give FORM's 0.367. β is nearly flat at the exact root, which is twice that.
EXPONENTIAL = {
    "target_beta": 2,
    "variables": {f"u{k}": STANDARD for k in (1, 2, 3, 4)},
    "model": {"g": "exp(-theta*(u1 + 2*u2 + 3*u3)) - u4 + 1.5"},
    "design": {"solve": {"theta": [0.05, 2]}},
}
_FINE = np.linspace(-9, 9, 20001)
EXPONENTIAL_EXACT = root(
    lambda theta: np.trapezoid(stats.norm.pdf(_FINE) * stats.norm.sf(np.exp(-theta * 14**0.5 * _FINE) + 1.5), _FINE),
    2,
    0.05,
    2,
)

# One design situation, after Sørensen's notes (2004).
SITUATION = {
    "target_beta": 3.8,
    "variables": {
        "R": {"dist": "lognormal", "mean": 1, "cov": 0.15},
        "G": {"dist": "normal", "mean": 2, "cov": 0.1},
        "Q": {"dist": "gumbel", "mean": 3, "cov": 0.2},
    },
    "model": {"g": "z*R - G - Q"},
    "design": {"solve": {"z": [5, 25]}},
}


def situation_pf(z, permanent, variable):
    """Returns the probability that z·R < G + Q, for a normal and a Gumbel load."""
    R, G = (
        lognormal(1, 0.15).ppf(0.5) * np.exp(np.sqrt(np.log1p(0.15**2)) * _NODES),
        permanent.mean() + permanent.std() * _NODES,
    )
    with np.errstate(over="ignore"):
        return _WEIGHTS @ variable.sf(z * R[:, None] - G) @ _WEIGHTS


SITUATION_EXACT = root(lambda z: situation_pf(z, stats.norm(2, 0.2), gumbel(3, 0.2)), 3.8, 5, 25)

# The period of the waves that a 3-hour sea state exceeds once in 25 years (Haselsteiner and others, 2017).
SEA = {
    "target_beta": float(stats.norm.isf(1 / 73050)),
    "variables": {"Hs": {"dist": "weibull", "scale": 2.776, "shape": 1.471, "shift": 0.8888}, "e": STANDARD},
    "model": {
        "response": "Tz",
        "threshold": "level",
        "define": {"Tz": "exp(0.1 + 1.489*Hs^0.1901 + (0.04 + 0.1748*exp(-0.2243*Hs))*e)"},
    },
    "design": {"solve": {"level": [8, 20]}},
}
_HS = stats.weibull_min(1.471, 0.8888, 2.776).isf(stats.norm.sf(_FINE))


def _sea_pf(level):
    z = (np.log(level) - 0.1 - 1.489 * _HS**0.1901) / (0.04 + 0.1748 * np.exp(-0.2243 * _HS))
    return np.trapezoid(stats.norm.pdf(_FINE) * stats.norm.sf(z), _FINE)


SEA_EXACT = root(_sea_pf, SEA["target_beta"], 8, 20)


TRUSS = truss.tables(2.0) | {"target_beta": 3.8, "design": {"solve": {"height": [1.9, 2.3]}}}
TRUSS_EXACT = float(CubicSpline([stats.norm.isf(pf) for pf, _ in truss.REFERENCE.values()], truss.HEIGHTS)(3.8))

# Two members in series have Weibull strengths and share a load, which a rare impact raises by half.
MEMBERS_IN_SERIES = {
    "target_beta": 3.5,
    "variables": {
        "A": {"dist": "weibull", "scale": 1, "shape": 9},
        "B": {"dist": "weibull", "scale": 1.2, "shape": 7},
        "S": {"dist": "lognormal", "mean": 1, "cov": 0.25},
        "impact": {"dist": "bernoulli", "p": 0.03},
    },
    "model": {"g": {name.lower(): f"area*{name} - S*(1 + impact/2)" for name in "AB"}, "system": "series"},
    "design": {"solve": {"area": [1, 10]}},
}


def _series_pf(area):
    stress = np.outer([1, 1.5], lognormal(1, 0.25).isf(stats.norm.sf(_FINE))) / area
    return [0.97, 0.03] @ np.trapezoid(-np.expm1(-(stress**9) - (stress / 1.2) ** 7) * stats.norm.pdf(_FINE), _FINE)


MEMBERS_IN_SERIES_EXACT = root(_series_pf, 3.5, 1, 10)


def three_constraints(sd, target):
    """Youn and Choi (2004). Each mode must meet the target, and the first two decide."""
    modes = {
        "g1": "x^2*y/20 - 1",
        "g2": "(x + y - 5)^2/30 + (x - y - 12)^2/120 - 1",
        "g3": "80/(x^2 + 8*y + 5) - 1",
    }
    return {
        "target_beta": target,
        "variables": {name: {"dist": "normal", "mean": mean, "sd": sd} for name, mean in (("x", "d1"), ("y", "d2"))},
        "model": {"g": modes, "system": "series"},
        "design": {"solve": {"d1": [0, 10], "d2": [0, 10]}, "cost": "d1 + d2", "each_mode": True},
    }


FACTORS = {
    "target_beta": 4.2,
    "parameters": {"z": "gM*(1.35*(1 - a) + gQ*a*characteristic(Q))/characteristic(R)"},
    "cases": {"a": [0.1, 0.3, 0.5, 0.8], "w": [0.2, 0.4, 0.3, 0.1]},
    "variables": {
        "R": {"dist": "lognormal", "mean": 1, "cov": 0.15, "characteristic": 0.05},
        "G": {"dist": "normal", "mean": 1, "cov": 0.1},
        "Q": {"dist": "gumbel", "mean": 1, "cov": 0.4, "characteristic": 0.98},
    },
    "model": {"g": "z*R - (1 - a)*G - a*Q"},
    "calibration": {"factors": {"gM": [0.8, 1.6], "gQ": [1, 2.5]}, "weight": "w"},
}


def members(count):
    """Members in parallel carry one load, and differ in price and scatter. The optimum lies on no corner."""
    names = [f"a{k}" for k in range(count)]
    prices, sds = 1 + 0.02 * np.arange(count), 0.3 - 0.01 * np.arange(count)
    return {
        "target_beta": 3,
        "parameters": {"areas": names, "prices": prices.tolist()},
        "variables": {
            "R": {"dist": "normal", "mean": 1, "sd": sds.tolist()},
            "S": {"dist": "normal", "mean": 10, "sd": 1},
        },
        "model": {"g": "sum(areas*R) - S"},
        "design": {"solve": {name: [0, 60 / count] for name in names}, "cost": "sum(prices*areas)"},
    }


def members_exact(count):
    """At the optimum each price is a multiple λ of its slope of the margin, which fixes the areas for a given λ."""
    prices, sds = 1 + 0.02 * np.arange(count), 0.3 - 0.01 * np.arange(count)

    def areas(multiplier):
        shares = np.maximum(1 - prices / multiplier, 0) / (3 * sds)  # of the margin's standard deviation
        return shares / sds / np.sqrt(max(1 - shares @ shares, 1e-12))

    def margin(a):
        return a.sum() - 10 - 3 * np.sqrt(1 + (a * sds) @ (a * sds))

    multipliers = np.linspace(1, 6, 5000)
    upper = next(each for each in multipliers if margin(areas(each)) > 0)
    return areas(brentq(lambda each: margin(areas(each)), 1, upper, xtol=1e-14))
