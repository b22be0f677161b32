"""Problems with copulas, conditional variables and fields, whose answers are known.

The answers are closed forms or quadrature, but for the last two minima, which come from long runs of Monte Carlo.
"""

import numpy as np

from tests.problems import variable

LOADS = {"S1": {"dist": "gumbel", "mean": 10, "cov": 0.25}, "S2": {"dist": "lognormal", "mean": 8, "cov": 0.3}}
MEMBER = {"R": {"dist": "lognormal", "mean": 14, "cov": 0.15}, "S": {"dist": "gumbel", "mean": 5, "cov": 0.25}}
# The model of Vanem and Bitner-Gregersen (2012), as virocon's tests give it.
WAVES = {
    "Tz": {"dist": "lognormal", "median": "exp(0.1 + 1.489*Hs^0.1901)", "log_sd": "0.04 + 0.1748*exp(-0.2243*Hs)"},
    "Hs": {"dist": "weibull", "scale": 2.776, "shape": 1.471, "shift": 0.8888},
}
BATCH = {"M": variable("normal", 30, 2), "X": variable("normal", "M", 3, size=4)}
LINE = {"z": {"start": 0.1, "stop": 9.9, "step": 0.2}}
PLANE = {"x": np.repeat(np.arange(12) + 0.5, 8).tolist(), "y": np.tile(np.arange(8) / 2 + 0.25, 12).tolist()}
ROUGH = {"at": "z", "kernel": "exponential", "scale_of_fluctuation": 4}
FLAT = {"at": ["x", "y"], "kernel": "squared_exponential", "scale_of_fluctuation": [10, 2]}
SOIL = {"dist": "lognormal", "mean": 50, "cov": 0.3, "field": ROUGH}
MEASURED = SOIL | {"measured": {"at": [2.1, 7.0], "values": [32, 45]}}
SECTION = {"dist": "lognormal", "mean": 100, "cov": 0.4, "field": FLAT}


def copula(family, tau, variables=("a", "b"), **more):
    return {"variables": list(variables), "family": family, "tau": tau, **({"df": 4} if family == "t" else {}), **more}


def _joined(variables, family, *flip):
    tau, g = (0.5, "40 - S1 - S2") if variables is LOADS else (-0.4, "R - S")
    copulas = [copula(family, tau, variables, flip=list(flip))]
    return {"variables": variables, "correlation": {"copulas": copulas}, "model": {"g": g}}


def _field(soil, g, places=LINE):
    return {"parameters": places, "variables": {"X": soil}, "model": {"g": g}}


ANSWERS = {
    "loads, gaussian": (_joined(LOADS, "gaussian"), 6.9018e-4),
    "loads, frank": (_joined(LOADS, "frank"), 1.1705e-4),
    "loads, t": (_joined(LOADS, "t"), 9.8590e-4),
    "loads, clayton": (_joined(LOADS, "clayton"), 7.1700e-5),
    "loads, clayton flipped": (_joined(LOADS, "clayton", "S1", "S2"), 1.3384e-3),
    "loads, gumbel": (_joined(LOADS, "gumbel"), 1.2249e-3),
    "member, gaussian": (_joined(MEMBER, "gaussian"), 2.5046e-3),
    "member, frank": (_joined(MEMBER, "frank"), 9.9118e-4),
    "member, t": (_joined(MEMBER, "t"), 3.3633e-3),
    "member, clayton with R flipped": (_joined(MEMBER, "clayton", "R"), 6.5768e-4),
    "member, clayton with S flipped": (_joined(MEMBER, "clayton", "S"), 4.8336e-3),
    "member, gumbel with R flipped": (_joined(MEMBER, "gumbel", "R"), 4.2955e-3),
    "member, gumbel with S flipped": (_joined(MEMBER, "gumbel", "S"), 1.5776e-3),
    "waves": ({"variables": WAVES, "model": {"g": "11 - Hs^2/Tz"}}, 9.2784e-4),
    "batch": ({"variables": BATCH, "model": {"g": "mean(X) - 22.5"}}, 1.3499e-3),
    "line, average": (_field(SOIL, "exp(mean(log(X))) - 29"), 1.2792e-3),
    "measured, average": (_field(MEASURED, "exp(mean(log(X))) - 29"), 1.0763e-4),
    "section, average": (_field(SECTION, "exp(mean(log(X))) - 50", PLANE), 8.0784e-4),
    "line, minimum": (_field(SOIL, "min(X) - 16"), 2.6213e-3),
    "measured, minimum": (_field(MEASURED, "min(X) - 16"), 2.478e-3),
    "section, minimum": (_field(SECTION, "min(X) - 22", PLANE), 3.045e-3),
}
