"""Problems outside the benchmark set, each with an exact answer, for the methods that adapt to what they see."""

import math
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
from scipy.integrate import quad
from scipy.special import chdtr, chdtrc, chndtr, gammaincc, ndtr


def normal(size, g, pf, **model):
    """A problem in the standard normal vector `v`."""
    return other({"v": {"dist": "normal", "mean": 0, "sd": 1, "size": size}}, g, pf, **model)


def other(variables, g, pf, **model):
    return SimpleNamespace(tables={"variables": variables, "model": {"g": g, **model}}, pf=float(pf), pf_se=0.0)


def integral(function, low, high):
    edges = np.linspace(low, high, 41)
    return sum(quad(function, a, b, epsabs=0, epsrel=1e-9)[0] for a, b in pairwise(edges))


def over_normal(function, low=-10, high=10):
    return integral(lambda x: function(x) * math.exp(-x * x / 2) / math.sqrt(2 * math.pi), low, high)


def over_chi_square(function, freedom):
    constant = freedom / 2 * math.log(2) + math.lgamma(freedom / 2)
    return integral(
        lambda q: function(q) * math.exp((freedom / 2 - 1) * math.log(q) - q / 2 - constant), 0, 4 * freedom + 100
    )


def any_of(*probabilities):
    """Of independent events."""
    return -math.expm1(sum(math.log1p(-p) for p in probabilities))


def planes(*betas):
    return any_of(*(ndtr(-beta) for beta in betas))


def disc(x, y, radius):
    return f"(v[0] - {x})**2 + (v[1] - {y})**2 - {radius}**2"


def in_disc(distance, radius):
    return chndtr(radius**2, 2, distance**2)


STAIRS = np.linspace(3.6, 4.7, 12)
SLOW = "0.05*(4 - sum(v[0:{half}])/sqrt({half}))"
SUDDEN = "min(1, 4*(3.8 - sum(v[{half}:])/sqrt({half})))"

UNSEEN = {
    "even odds": normal(3, "sum(v)", 0.5),
    "plane at 1e-9": normal(5, "6 - sum(v)/sqrt(5)", ndtr(-6)),
    "plane in 100": normal(100, "4.75 - sum(v)/10", ndtr(-4.75)),
    "plane in 400": normal(400, "4 - sum(v)/20", ndtr(-4)),
    "two of 200 matter": normal(200, "5.5 - (v[7] + v[90])/sqrt(2)", ndtr(-5.5)),
    "two sides in 100": normal(100, "4.5 - abs(sum(v))/10", 2 * ndtr(-4.5)),
    "lesser mode": normal(2, "min(4 - v[0], 5*(4.5 + v[1]))", planes(4, 4.5)),
    "lesser mode in 30": normal(30, "min(4 - sum(v[0:15])/sqrt(15), 5*(4.5 - sum(v[15:])/sqrt(15)))", planes(4, 4.5)),
    "far lesser mode leads": normal(6, "min(0.01*(7 - v[0]), min(1, 4.5 - v[1]))", planes(7, 4.5)),
    "hidden mode in 10": normal(10, f"min({SLOW}, {SUDDEN})".format(half=5), planes(4, 3.8)),
    "hidden mode in 100": normal(100, f"min({SLOW}, {SUDDEN})".format(half=50), planes(4, 3.8)),
    "twelve unequal modes": normal(
        12, f"min({', '.join(f'{b} - v[{i}]' for i, b in enumerate(STAIRS))})", planes(*STAIRS)
    ),
    "ten equal modes": normal(5, "5 - max(abs(v))", any_of(*[2 * ndtr(-5)] * 5)),
    "fifty equal modes": normal(50, "4.5 - max(v)", planes(*[4.5] * 50)),
    "outside a circle": normal(2, "36 - sum(v**2)", chdtrc(2, 36)),
    "outside a sphere in 10": normal(10, "45 - sum(v**2)", chdtrc(10, 45)),
    "outside a sphere in 100": normal(100, "170 - sum(v**2)", chdtrc(100, 170)),
    "inside a sphere in 20": normal(20, "sum(v**2) - 3", chdtr(20, 3)),
    "concave in 20": normal(20, "6 - v[0] - 0.08*sum(v[1:]**2)", over_chi_square(lambda q: ndtr(0.08 * q - 6), 19)),
    "convex in 50": normal(50, "2 - v[0] + 0.05*sum(v[1:]**2)", over_chi_square(lambda q: ndtr(-2 - 0.05 * q), 49)),
    "bent in 100": normal(
        100, "4 - sum(v)/10 + 2.5*(v[0] - v[1])**2", over_normal(lambda x: ndtr(-4 - 5 * x * x), -3, 3)
    ),
    "flat parabola": normal(2, "5 - v[0] - 0.1*v[1]**2", over_normal(lambda x: ndtr(0.1 * x * x - 5))),
    "waves": normal(2, "4 + sin(4*v[1]) - v[0]", over_normal(lambda x: ndtr(-4 - math.sin(4 * x)))),
    "hyperbola": normal(
        2, "(6.7 + v[0])*(6.7 + v[1]) - 8.5", over_normal(lambda x: ndtr(8.5 / (6.7 + x) - 6.7), -6.7) + ndtr(-6.7)
    ),
    "island": normal(2, disc(3, 3, 0.5), in_disc(18**0.5, 0.5)),
    "two islands": normal(2, f"min({disc(4, 0, 0.6)}, {disc(-3, 3, 1)})", in_disc(4, 0.6) + in_disc(18**0.5, 1)),
    "island off a shore": normal(2, f"min(4 - v[0], 9*({disc(-3.5, 0, 0.5)}))", ndtr(-4) + in_disc(3.5, 0.5)),
    "slab": normal(4, "abs(sum(v)/2 - 3) - 0.02", ndtr(-2.98) - ndtr(-3.02)),
    "steps": normal(4, "ceil(4.5 - sum(v)/2)", ndtr(-4.5)),
    "plateau": normal(3, "min(1, 5.5 - v[2])", ndtr(-5.5)),
    "sign at 1e-9": normal(3, "sign(6 - sum(v)/sqrt(3))", ndtr(-6)),
    "sign of two modes": normal(8, "sign(min(4.2 - v[0], 4.5 + v[5]))", planes(4.2, 4.5)),
    "sign in 50": normal(50, "sign(4.5 - sum(v)/sqrt(50))", ndtr(-4.5)),
    "parallel of five": normal(5, {f"m{i}": f"1.8 - v[{i}]" for i in range(5)}, ndtr(-1.8) ** 5, system="parallel"),
    "series of three": normal(
        3, {"a": "3.5 - v[0]", "b": "1e3*(3.7 + v[1])", "c": "4 - v[2]"}, planes(3.5, 3.7, 4), system="series"
    ),
    "corner or plane": normal(
        4, "min(max(2.2 - v[0], 2.2 - v[1], 2.2 - v[2]), 4.6 - v[3])", any_of(ndtr(-2.2) ** 3, ndtr(-4.6))
    ),
    "common, two modes": normal(6, "min(2.2 - v[0], 9*(2.9 - v[1]))", planes(2.2, 2.9)),
    "sum of exponentials": other(
        {"x": {"dist": "exponential", "mean": 1, "size": 10}}, "30 - sum(x)", gammaincc(10, 30)
    ),
    "heavy tails": normal(
        2,
        "60 - exp(v[0]) - exp(v[1])",
        over_normal(lambda x: ndtr(-math.log(60 - math.exp(x))), -10, math.log(30)) * 2 + ndtr(-math.log(30)) ** 2,
    ),
    "bounded corner": other({"x": {"dist": "uniform", "lower": 0, "upper": 1, "size": 4}}, "sum(x) - 0.1", 1e-4 / 24),
}
