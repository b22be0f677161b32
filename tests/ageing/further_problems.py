"""Further forms of problems over time, which were written after the method. Their curves are known by quadrature."""

import math

import numpy as np
from scipy import stats
from scipy.special import ndtr

from tests.ageing import problems
from tests.ageing.problems import exceeds, first_failures, gumbel, known, ln, lognormal, nodes, plane, years


def repair(mean, year):
    """What was lost at an uncertain rate is made good in one year."""
    (a, b, w), t = plane(), years(40)
    strength = lognormal(mean, 0.1, a) * (1 - lognormal(0.008, 0.4, b) * np.where(t < year, t, t - year))
    variables = {"R": ln(mean, 0.1), "rate": ln(0.008, 0.4), "Q": gumbel(10, 0.2)}
    g = f"R*(1 - rate*where(t < {year}, t, t - {year})) - Q"
    return known(variables, g, first_failures(exceeds(10, 0.2, strength)) @ w)


def heavy_transport(mean, year):
    a, b, w = plane()
    room = lognormal(mean, 0.1, a) - lognormal(7, 0.4, b) * (years(30) == year)
    variables = {"R": ln(mean, 0.1), "T": ln(7, 0.4), "Q": gumbel(10, 0.15)}
    return known(variables, f"R - Q - T*(t == {year})", first_failures(exceeds(10, 0.15, room)) @ w)


def accident(mean, p):
    (u, w), (v, weights) = nodes(301), nodes(301)
    strength = lognormal(mean, 0.1, u) * (1 - 0.004 * years(30))
    struck = exceeds(10, 0.2, strength[..., None] - lognormal(20, 0.5, v)) @ weights
    variables = {"R": ln(mean, 0.1), "Q": gumbel(10, 0.2), "A": ln(20, 0.5, renews=1)}
    variables["hit"] = {"dist": "bernoulli", "p": p, "renews": 1}
    hazards = (1 - p) * exceeds(10, 0.2, strength) + p * struck
    return known(variables, "R*(1 - 0.004*t) - Q - hit*A", first_failures(hazards) @ w)


def odd_rates(mean, first, second, survived=0):
    """The density of the survivors is carried from period to period, over the resistance and both slow loads."""
    (u, w), (v, weights) = nodes(61, 7.5), nodes(61, 7.5)
    slow, weights = lognormal(5, 0.3, v), weights / weights.sum()
    standing, ends = np.einsum("i,j,k", w, weights, weights), []
    for t in range(23):
        if t % first == 0:
            standing = standing.sum(axis=1, keepdims=True) * weights[:, None]
        if t % second == 0:
            standing = standing.sum(axis=2, keepdims=True) * weights
        room = lognormal(mean, 0.08, u)[:, None, None] * (1 - 0.004 * (t + 1)) - slow[:, None] - slow
        failing = standing * exceeds(8, 0.2, room)
        ends, standing = [*ends, failing.sum()], standing - failing
    variables = {"R": ln(mean, 0.08), "A": ln(5, 0.3, renews=first), "B": ln(5, 0.3, renews=second)}
    variables["Q"] = gumbel(8, 0.2)
    return known(variables, "R*(1 - 0.004*t) - A - B - Q", np.array([*ends, standing.sum()]), survived)


def seasons(mean, swing):
    """Nothing renews, so only a period that is weaker than all before it can be the first to fail."""
    t = years(36)[:, 0]
    weakest = np.minimum.accumulate(1 - 0.005 * t + swing * np.sin(t / 2))
    beta = (np.log(mean * weakest / 10) - 0.5 * math.log(1.0225 / 1.04)) / math.sqrt(math.log(1.0225 * 1.04))
    g = f"R*(1 - 0.005*t + {swing}*sin(t/2)) - S"
    return known({"R": ln(mean, 0.15), "S": ln(10, 0.2)}, g, np.diff([0, *ndtr(-beta), 1]))


def fatigue(life):
    """Nothing renews, and pf rises by many orders of magnitude."""
    sd = math.sqrt(math.log(1.09) + 9 * math.log(1.01))
    median = life / math.sqrt(1.09) * 1.01**1.5
    pf = ndtr(np.log(years(40)[:, 0] / median) / sd)
    return known({"D": ln(1, 0.3), "S": ln(1, 0.1)}, f"D - t*S^3/{life}", np.diff([0, *pf, 1]))


def consolidation(mean, lag):
    a, b, w = plane()
    strength = lognormal(mean, 0.12, a) * (1 - 0.5 * np.exp(-years(25) / lognormal(lag, 0.5, b)))
    variables = {"R": ln(mean, 0.12), "lag": ln(lag, 0.5), "Q": gumbel(10, 0.2)}
    return known(variables, "R*(1 - 0.5*exp(-t/lag)) - Q", first_failures(exceeds(10, 0.2, strength)) @ w)


def initiation(mean, delay):
    """Corrosion starts at an uncertain age, so its variable does nothing in the early periods."""
    a, b, w = plane(151, 601)
    strength = lognormal(mean, 0.08, a) * (1 - 0.015 * np.maximum(years(40) - lognormal(delay, 0.5, b), 0))
    variables = {"R": ln(mean, 0.08), "start": ln(delay, 0.5), "Q": gumbel(10, 0.15)}
    g = "R*(1 - 0.015*max(t - start, 0)) - Q"
    return known(variables, g, first_failures(exceeds(10, 0.15, strength)) @ w)


def spans(mean, size):
    u, w = nodes()
    one = exceeds(10, 0.2, lognormal(mean, 0.08, u) * (1 - 0.004 * years(20)))
    variables = {"R": ln(mean, 0.08), "Q": gumbel(10, 0.2) | {"size": size}}
    return known(variables, "R*(1 - 0.004*t) - max(Q)", first_failures(1 - (1 - one) ** size) @ w)


def predictive(mean, count):
    """The load's mean and the resistance are both normal and drawn once, so they make one variable."""
    data = np.round(10 + 1.5 * stats.norm.ppf((np.arange(count) + 0.5) / count), 2)
    chi, shift, w = plane(301, 201)
    squares = np.where(chi < 0, stats.chi2.ppf(ndtr(chi), count - 1), stats.chi2.isf(ndtr(-chi), count - 1))
    sd = data.std(ddof=1) * np.sqrt((count - 1) / squares)
    room = mean - 0.05 * years(30) - data.mean() + shift * np.sqrt(1 + sd**2 / count)
    variables = {"R": {"dist": "normal", "mean": mean, "sd": 1}}
    variables["Q"] = {"dist": "normal", "data": data.tolist(), "renews": 1}
    return known(variables, "R - 0.05*t - Q", first_failures(ndtr(-room / sd)) @ w)


def response(mean, threshold):
    same = problems.decay(mean * threshold, periods=30)
    model = {"response": "Q/(R*(1 - 0.006*t))", "threshold": threshold}
    return same._replace(
        tables=same.tables | {"model": model, "variables": {"R": ln(mean, 0.15), "Q": gumbel(10, 0.2)}}
    )


def yearly_target(mean, cov):
    same = problems.decay(mean, cov, 0.08, 0.002, 30)
    return same._replace(tables=same.tables | {"time": {"periods": 30, "target": "period"}})


def defect(mean, p, survived):
    """A rare flaw is there from the start, and the years in service speak against it."""
    u, w = nodes()
    strength = lognormal(mean, 0.1, u) * (1 - 0.005 * years(30))
    sound, flawed = (first_failures(exceeds(10, 0.2, share * strength)) @ w for share in (1, 0.4))
    variables = {"R": ln(mean, 0.1), "flaw": {"dist": "bernoulli", "p": p}, "Q": gumbel(10, 0.2)}
    return known(variables, "R*(1 - 0.005*t)*(1 - 0.6*flaw) - Q", (1 - p) * sound + p * flawed, survived)


def tested_system(mean, proof):
    """Two of three bars must fail. All carried a proof load when new, so each has a truncated strength."""
    sd = math.sqrt(math.log(1.0225))
    edges = np.linspace((math.log(proof / mean) + sd**2 / 2) / sd, 8, 4001)
    above = ndtr(-edges) / ndtr(-edges[0])
    w = -np.diff(3 * above**2 - 2 * above**3)
    middle = lognormal(mean, 0.15, (edges[1:] + edges[:-1]) / 2)
    model = {"g": {bar.lower(): f"{bar}*(1 - 0.006*t) - Q" for bar in "ABC"}, "system": "at_least(2, a, b, c)"}
    variables = {bar: ln(mean, 0.15) for bar in "ABC"} | {"Q": gumbel(10, 0.2)}
    ends = first_failures(exceeds(10, 0.2, middle * (1 - 0.006 * years(20)))) @ w
    return known(variables, model, ends, evidence={"proof": {"holds": f"min(A, B, C) > {proof}"}})


def gauged_load(mean, reading):
    """Three yearly maxima were measured, which tell of the mean that all years share."""
    a, b, w = plane(201, 201)
    level, dates = 10 + 1.5 * b, (1, 2, 3)
    w = w * stats.norm.pdf(reading, level, math.sqrt(1.25)) ** len(dates)
    strength, gauged = lognormal(mean, 0.1, a), np.isin(years(20), dates)
    hazards = ndtr(np.where(gauged, (0.2 * level + 0.8 * reading - strength) / 0.2**0.5, level - strength))
    variables = {"R": ln(mean, 0.1), "level": {"dist": "normal", "mean": 10, "sd": 1.5}}
    variables["Q"] = {"dist": "normal", "mean": "level", "sd": 1, "renews": 1}
    evidence = {f"year{t}": {"measured": "Q", "value": reading, "sd": 0.5, "t": t} for t in dates}
    return known(variables, "R - Q", first_failures(hazards) @ w, evidence=evidence)


FORMS = {
    "repair": lambda r: repair(r(30, 42), round(r(12, 30))),
    "heavy transport": lambda r: heavy_transport(r(30, 42), round(r(2, 29))),
    "accident": lambda r: accident(r(40, 55), 10 ** round(r(-6.4, -3.6))),
    "odd rates": lambda r: odd_rates(r(34, 42), round(r(2.6, 4.4)), 2 * round(r(1.6, 3.4)) + 1),
    "seasons": lambda r: seasons(r(28, 40), r(0.03, 0.12)),
    "fatigue": lambda r: fatigue(r(25, 120)),
    "consolidation": lambda r: consolidation(r(38, 55), r(2, 6)),
    "initiation": lambda r: initiation(r(26, 36), r(20, 45)),
    "renewing vector": lambda r: spans(r(30, 38), round(r(3, 20))),
    "predictive load": lambda r: predictive(r(20, 26), round(r(8, 25))),
    "response": lambda r: response(r(30, 40), r(0.7, 1.1)),
    "one period": lambda r: problems.decay(r(24, 45), r(0.1, 0.2), periods=1),
    "yearly target": lambda r: yearly_target(r(22, 30), r(0.15, 0.22)),
    "defect survived": lambda r: defect(r(38, 48), r(0.0002, 0.003), round(r(3, 20))),
    "tested system": lambda r: tested_system(r(24, 32), r(18, 26)),
    "gauged load": lambda r: gauged_load(r(19, 23), r(10, 14)),
}


def drawn(form, number):
    rng = np.random.default_rng([len(problems.FORMS) + list(FORMS).index(form), number])
    return FORMS[form](lambda low, high: float(f"{rng.uniform(low, high):.3g}"))
