"""These problems have sensitivities that SciPy's distributions and quadrature give, without relstudy.

Each function returns a `Known`. Its derivatives are central differences of the exact β by the study's own numbers.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special, stats
from scipy.special import ndtr, ndtri

Z = np.linspace(-8, 8, 801)
W = stats.norm.pdf(Z) / stats.norm.pdf(Z).sum()


def var(dist, mean, sd, **others):
    return {"dist": dist, "mean": mean, "sd": sd, **others}


@dataclass(frozen=True)
class Known:
    tables: dict
    solve: Callable
    """Given the variables' tables, it returns pf, and for each component its P(failure | x) with those x's weights."""

    @cached_property
    def answers(self):
        """Results have their names. A vector's derivatives are those of the whole, and a discrete variable's NaN."""
        variables = self.tables["variables"]
        pf, given = self.solve(variables)
        found = {"failure_sobol_first": np.array([w @ (p - pf) ** 2 / (pf * (1 - pf)) for p, w in given])}
        is_vector = any("size" in table or "field" in table for table in variables.values())
        for moment in ("mean", "sd"):
            slopes = [
                self._slope(name, moment) for name, table in variables.items() if not is_vector or is_whole(table)
            ]
            found[f"{'group_' * is_vector}dbeta_d{moment}"] = np.array(slopes)
        return found

    def _slope(self, name, moment):
        variables = self.tables["variables"]
        if "sd" not in (table := variables[name]):
            return np.nan
        step, pfs = 1e-3 * table["sd"], []
        for move in (-step, step):
            value = table[moment]
            moved = {"moved": move} if isinstance(value, str) else {moment: value + move}
            pfs.append(self.solve(variables | {name: table | moved})[0])
        return (ndtri(pfs[0]) - ndtri(pfs[1])) / (2 * step)


def is_whole(table):
    return "size" in table or "field" in table


def frozen(table):
    dist, mean, sd = table["dist"], table["mean"], table["sd"]
    if dist == "lognormal":
        s = np.sqrt(np.log1p((sd / mean) ** 2))
        return stats.lognorm(s, scale=mean * np.exp(-s * s / 2))
    if dist == "gumbel":
        scale = sd * np.sqrt(6) / np.pi
        return stats.gumbel_r(mean - scale * (np.euler_gamma - np.log(table.get("maximum_of", 1))), scale)
    if dist == "weibull":
        k = optimize.brentq(
            lambda k: special.gamma(1 + 2 / k) / special.gamma(1 + 1 / k) ** 2 - 1 - (sd / mean) ** 2, 0.3, 200
        )
        return stats.weibull_min(k, scale=mean / special.gamma(1 + 1 / k))
    if dist == "gamma":
        return stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)
    if dist == "beta":
        total = mean * (1 - mean) / sd**2 - 1
        return stats.beta(total * mean, total * (1 - mean))
    if dist == "uniform":
        return stats.uniform(mean - 3**0.5 * sd, 12**0.5 * sd)
    return stats.truncnorm((table["lower"] - mean) / sd, np.inf, mean, sd) if "lower" in table else stats.norm(mean, sd)


def at_scores(table, z=Z):
    law = frozen(table)
    return np.where(z < 0, law.ppf(ndtr(z)), law.isf(ndtr(-z)))


def nodes(table, z=Z):
    if table["dist"] == "discrete":
        return np.array(table["values"], float), np.array(table["probabilities"])
    return at_scores(table, z), stats.norm.pdf(z) / stats.norm.pdf(z).sum()


def against_a_load(variables, g, capacity):
    """There are three independent variables. The design fails if the last exceeds `capacity` of the first two."""

    def solve(variables):
        first, second, load = variables.values()
        (a, wa), (b, wb) = nodes(first), nodes(second, Z * np.sin(1.4))  # so that no two capacities tie
        resists, weights = capacity(a[:, None], b) + 0 * b, np.outer(wa, wb)
        fails, order = frozen(load).sf(resists), np.argsort(resists, axis=None)
        passed = np.cumsum(weights.flat[order]) - weights.flat[order] / 2
        by_load = np.interp(at_scores(load), resists.flat[order], passed)
        return wa @ fails @ wb, [(fails @ wb, wa), (wa @ fails, wb), (by_load, W)]

    return Known({"variables": variables, "model": g if isinstance(g, dict) else {"g": g}}, solve)


def joined(R, S, correlation, conditional):
    """R − S. `conditional(R, S)` gives the function P(score of one ≤ b | score of the other is a)."""

    def solve(variables):
        R, S = variables.values()
        below = conditional(R, S)

        def score(table, x):
            law = frozen(table)
            return np.where(law.cdf(x) < 0.5, ndtri(law.cdf(x)), -ndtri(law.sf(x))).clip(-8.1, 8.1)

        by_r, by_s = 1 - below(Z, score(S, at_scores(R))), below(Z, score(R, at_scores(S)))
        return W @ by_r, [(by_r, W), (by_s, W)]

    return Known({"variables": {"R": R, "S": S}, "correlation": correlation, "model": {"g": "R - S"}}, solve)


def pearson(R, S, rho):
    points, weights = special.roots_hermitenorm(20)
    weights /= weights.sum()

    def conditional(R, S):
        def miss(r):
            x, y = at_scores(R, points), at_scores(S, (r * points[:, None] + np.sqrt(1 - r * r) * points).clip(-8, 8))
            return ((weights * (x - R["mean"])) @ y @ weights) / R["sd"] / S["sd"] - rho

        r = optimize.brentq(miss, -0.99, 0.99)
        return lambda a, b: ndtr((b - r * a) / np.sqrt(1 - r * r))

    return joined(R, S, {"pairs": [["R", "S", rho]]}, conditional)


def copula(R, S, family, tau, df=4):
    def clayton(a, b, theta=2 * tau / (1 - tau)):
        return (1 + ndtr(a) ** theta * (ndtr(b) ** -theta - 1)) ** (-1 - 1 / theta)

    def gumbel(a, b, theta=1 / (1 - tau)):
        x, y = -special.log_ndtr(a), -special.log_ndtr(b)
        whole = (x**theta + y**theta) ** (1 / theta)
        return np.exp(x - whole) * (x / whole) ** (theta - 1)

    def t(a, b):
        r = np.sin(np.pi / 2 * tau)
        x, y = (-np.sign(each) * stats.t.ppf(ndtr(-abs(each)), df) for each in (a, b))
        return stats.t.cdf((y - r * x) / np.sqrt((df + x * x) * (1 - r * r) / (df + 1)), df + 1)

    table = {"variables": ["R", "S"], "family": family, "tau": tau} | ({"df": df} if family == "t" else {})
    return joined(R, S, {"copulas": [table]}, lambda R, S: {"clayton": clayton, "gumbel": gumbel, "t": t}[family])


def _of_a_normal_margin(mean, covariances, variance, variances):
    """Each component's score has one of these covariances with the margin, and one of these variances."""
    slopes = np.asarray(covariances) / np.sqrt(variances)
    given = [(ndtr(-(mean + slope * Z) / np.sqrt(variance - slope**2)), W) for slope in slopes]
    return ndtr(-mean / np.sqrt(variance)), given


def child(parent, slope, sd, R):
    """R − S, where S is normal about `slope` times a normal parent."""

    def solve(variables):
        P, S, R = variables.values()
        of_s = (slope * P["sd"]) ** 2 + S["sd"] ** 2
        mean = R["mean"] - slope * P["mean"] - S.get("moved", 0)
        covariances = [-slope * P["sd"] ** 2, -of_s, R["sd"] ** 2]
        return _of_a_normal_margin(mean, covariances, of_s + R["sd"] ** 2, [P["sd"] ** 2, of_s, R["sd"] ** 2])

    variables = {"P": parent, "S": var("normal", f"{slope}*P", sd), "R": R}
    return Known({"variables": variables, "model": {"g": "R - S"}}, solve)


def soil(kernel, places, length, load):
    """A lognormal field's geometric mean resists a lognormal load. Without a kernel, it is a vector."""
    at = np.linspace(0, 10, places)
    apart = np.abs(at[:, None] - at) / length
    between = np.exp(-(apart ** (1 if kernel == "exponential" else 2))) if kernel else np.eye(places)

    def solve(variables):
        (c, m), (s, n) = ((frozen(each).args[0], np.log(frozen(each).median())) for each in variables.values())
        return _of_a_normal_margin(m - n, [*c * between.mean(axis=1), -s], c * c * between.mean() + s * s, 1.0)

    shape = {"field": {"at": "z", "kernel": kernel, "correlation_length": length}} if kernel else {"size": places}
    variables = {"su": var("lognormal", 40, 12, **shape), "S": var("lognormal", load, 0.15 * load)}
    tables = {"variables": variables, "model": {"g": "mean(log(su)) - log(S)"}}
    return Known(tables | ({"parameters": {"z": at.tolist()}} if kernel else {}), solve)


def normal(mean, sd):
    return var("normal", mean, sd)


def three(a, b, load):
    return {"A": a, "B": b, "S": load}


SERIES, PARALLEL = ({"g": {"a": "A - S", "b": "B - S"}, "system": system} for system in ("series", "parallel"))
SOIL = {"dist": "discrete", "values": [0.6, 1.0, 1.3], "probabilities": [0.05, 0.65, 0.3]}

KNOWN = {
    "linear": against_a_load({"R": normal(20, 2), "G": normal(6, 1), "Q": normal(6, 2.5)}, "R - G - Q", np.subtract),
    "pearson": pearson(var("lognormal", 5, 5), var("lognormal", 1, 1), 0.5),
    "bar": against_a_load(
        three(var("lognormal", 30, 2.4), var("weibull", 5, 0.4), var("gumbel", 60, 11)), "A*B - S", np.multiply
    ),
    "series": against_a_load(three(normal(10, 1), normal(12, 2), normal(5, 1.2)), SERIES, np.minimum),
    "discrete": against_a_load(three(SOIL, var("lognormal", 12, 1.2), normal(5, 1)), "A*B - S", np.multiply),
    "clayton": copula(var("lognormal", 10, 2), var("gamma", 4, 1), "clayton", 0.3),
    "conditional": child(normal(4, 1), 1.5, 0.8, normal(12, 1)),
    "field": soil("exponential", 12, 3, 20),
    "mostly fails": against_a_load(three(normal(5, 1), normal(2, 1), normal(12, 1.5)), "A + B - S", np.add),
    "rare state": against_a_load(
        three(
            {"dist": "discrete", "values": [0, 5], "probabilities": [0.998, 0.002]},
            var("weibull", 12, 1),
            var("lognormal", 4, 0.8),
        ),
        "B - A - S",
        lambda a, b: b - a,
    ),
}
"""The rules of the estimates were chosen on these."""

UNSEEN = {
    "nataf": pearson(var("weibull", 10, 1.5), var("gamma", 3, 1.2), -0.4),
    "parallel": against_a_load(three(normal(8, 1), normal(9, 2), var("gumbel", 4, 0.9)), PARALLEL, np.maximum),
    "bounded": against_a_load(
        three(var("beta", 0.6, 0.12), var("normal", 20, 6, lower=12), var("gumbel", 2, 0.6, maximum_of=50)),
        "A*B - S",
        np.multiply,
    ),
    "both sides": against_a_load(
        three(normal(0.2, 1), var("gamma", 14, 1), normal(3, 0.8)), "B - A**2 - S", lambda a, b: b - a * a
    ),
    "t copula": copula(normal(10, 1.2), var("gumbel", 5, 1), "t", 0.25),
    "gumbel copula": copula(var("weibull", 10, 1.4), var("lognormal", 4.5, 1), "gumbel", 0.2),
    "smooth field": soil("squared_exponential", 30, 4, 18),
    "vector": soil(None, 8, 1, 22),
}
