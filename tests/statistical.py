"""The statistics of these outputs are known exactly. Each problem has its tables, and the truths by result."""

import math

import numpy as np
from scipy import stats

from relstudy.store.codec import decode_outcome
from relstudy.system.threads import one_thread
from tests.harness import ONE, CellWork, grid

PROBABILITIES = (0.05, 0.5, 0.95)
ANGLE = {"dist": "uniform", "lower": -math.pi, "upper": math.pi}
UNIT = {"dist": "uniform", "lower": 0, "upper": 1}


def normal(mean=0, sd=1, **more):
    return {"dist": "normal", "mean": mean, "sd": sd, **more}


def lognormal(log_sd):
    return {"dist": "lognormal", "median": 1, "log_sd": log_sd}


def study(response, variables, **tables):
    return {"variables": variables, "model": {"response": response}, **tables}


def of_law(law, **indices):
    return {"output_mean": law.mean(), "output_sd": law.std(), "output_quantile": law.ppf(PROBABILITIES), **indices}


def of_product(means, variances):
    """These are the truths of a product of independent factors."""
    means, variances = np.array(means, float), np.array(variances, float)
    squares = means**2 + variances
    whole = squares.prod() - means.prod() ** 2
    first, total = variances * (means**2).prod() / means**2, variances * squares.prod() / squares
    return {
        "output_mean": means.prod(),
        "output_sd": whole**0.5,
        "sobol_first": first / whole,
        "sobol_total": total / whole,
    }


def of_lognormals(*log_sds):
    laws = [stats.lognorm(each) for each in log_sds]
    truths = of_product([law.mean() for law in laws], [law.var() for law in laws])
    variables = {f"x{at}": lognormal(each) for at, each in enumerate(log_sds)}
    return study("*".join(variables), variables), truths | of_law(stats.lognorm(math.hypot(*log_sds)))


def of_kinks(*flatness):
    """This is Sobol's g function."""
    text = "*".join(f"(abs(4*x{at} - 2) + {a})/(1 + {a})" for at, a in enumerate(flatness))
    truths = of_product([1] * len(flatness), [1 / 3 / (1 + a) ** 2 for a in flatness])
    return study(text, {f"x{at}": UNIT for at in range(len(flatness))}), truths


def additive(*variances):
    shares = np.array(variances) / sum(variances)
    return {"sobol_first": shares, "sobol_total": shares}


ISHIGAMI = (
    study("sin(x1) + 7*sin(x2)^2 + 0.1*x3^4*sin(x1)", {"x1": ANGLE, "x2": ANGLE, "x3": ANGLE}),
    {
        "output_mean": 3.5,
        "output_sd": math.sqrt(49 / 8 + math.pi**4 / 50 + math.pi**8 / 1800 + 0.5),
        "sobol_first": [0.313905, 0.442411, 0],
        "sobol_total": [0.557589, 0.442411, 0.243684],
    },
)
MARGIN = {"R": normal(20, 2), "G": normal(6, 1), "Q": normal(6, 2.5)}
_PF = stats.norm.cdf(-8 / 11.25**0.5)
PROBLEMS = {
    "Ishigami": ISHIGAMI,
    "a margin": (study("R - G - Q", MARGIN), of_law(stats.norm(8, 11.25**0.5), **additive(4, 1, 6.25))),
    "its failure": (
        study("where(R - G - Q <= 0, 1, 0)", MARGIN),
        of_law(stats.bernoulli(_PF), sobol_first=[0.05786, 0.00726, 0.14393], sobol_total=[0.79618, 0.44521, 0.9107]),
    ),
    "three lognormals": of_lognormals(0.3, 0.2, 0.1),
    "two wide lognormals": of_lognormals(0.8, 0.6),
    "kinks": of_kinks(0, 1, 4.5, 9, 99, 99),
    "groups": (
        study(
            "a + b + sum(v) + child",
            {"a": normal(), "b": normal(), "v": normal(size=4), "p": normal(), "child": normal("p")},
            correlation={"pairs": [["a", "b", 0.5]]},
        ),
        of_law(stats.norm(0, 3), **additive(3, 4, 2)),
    ),
    "counts": (
        study("k + m", {"k": {"dist": "poisson", "mean": 2}, "m": {"dist": "poisson", "mean": 1.2}}),
        of_law(stats.poisson(3.2), **additive(2, 1.2)),
    ),
    "one step": (study("where(x < 0.3001, 1, 0)", {"x": UNIT}), of_law(stats.bernoulli(0.3001), **additive(1))),
}


@np.errstate(over="ignore")
def of_factors(**factors):
    """Each factor has its variable, its formula, and that formula as a function of the variable's SciPy law."""
    means = [law.expect(f) for _, _, law, f in factors.values()]
    squares = [law.expect(lambda x, f=f: f(x) ** 2) for _, _, law, f in factors.values()]
    tables = study("*".join(each[1] for each in factors.values()), {name: each[0] for name, each in factors.items()})
    return tables, of_product(means, np.subtract(squares, np.square(means)))


UNSEEN = {
    "a beam's deflection": of_factors(
        q=({"dist": "gumbel", "location": 10, "scale": 2}, "q", stats.gumbel_r(10, 2), lambda x: x),
        L=(normal(5, 0.1), "L^4", stats.norm(5, 0.1), lambda x: x**4),
        E=(lognormal(0.15), "(1/E)", stats.lognorm(0.15), lambda x: 1 / x),
        h=(lognormal(0.08), "h^-3", stats.lognorm(0.08), lambda x: x**-3),
    ),
    "a peak": of_factors(
        a=(UNIT, "exp(-20*(a - 0.4)^2)", stats.uniform(), lambda x: np.exp(-20 * (x - 0.4) ** 2)),
        b=(UNIT, "exp(-8*(b - 0.6)^2)", stats.uniform(), lambda x: np.exp(-8 * (x - 0.6) ** 2)),
        c=(UNIT, "exp(-3*c^2)", stats.uniform(), lambda x: np.exp(-3 * x**2)),
    ),
    "a resonance": of_factors(
        r=(normal(1, 0.2), "(1/sqrt((1 - r^2)^2 + 0.04))", stats.norm(1, 0.2), lambda x: 1 / np.hypot(1 - x * x, 0.2)),
        F=(lognormal(0.25), "F", stats.lognorm(0.25), lambda x: x),
    ),
    "ten lognormals": of_lognormals(*np.linspace(0.25, 0.025, 10).round(3).tolist()),
    "a corner": (
        study("max(a, b, c)", {"a": UNIT, "b": UNIT, "c": UNIT}),
        of_law(stats.beta(3, 1), sobol_first=[5 / 21] * 3, sobol_total=[4 / 9] * 3),
    ),
}
"""No rule of the method was tuned on these."""


def described(tables, seed=0, **settings):
    """Returns the result of the first cell, and its count of calls."""
    with one_thread():
        cell = grid(tables, "statistics", seed, **settings).cell(0)
        [result], calls, _ = decode_outcome(CellWork(cell, 0, math.inf).run(ONE, math.inf)[0][-1].payload)
    return result, calls


def holds(result, name, truth):
    """Says which intervals of a result hold. The allowance is for the rounding of the truths."""
    low, high = (result.extras[name + end].ravel() for end in ("_low", "_high"))
    return (low - 1e-12 <= truth) & (truth <= high + 1e-12)
