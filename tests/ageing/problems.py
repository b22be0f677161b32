"""Problems over time whose curves are known by quadrature.

Given what is drawn once, the periods are independent, or their blocks are where a slow load renews. So each answer is a
product over the periods inside an integral over one to three standard normals. `drawn` varies a form's numbers.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import ndtr

from relstudy.store.periods import spread_out
from tests import harness


class Ageing(NamedTuple):
    tables: dict
    pf: np.ndarray
    period_pf: np.ndarray


def nodes(count=1201, reach=9.0):
    u = np.linspace(-reach, reach, count)
    return u, stats.norm.pdf(u) * (u[1] - u[0])


def plane(first=301, second=121):
    (a, wa), (b, wb) = nodes(first), nodes(second, 7.5)
    return np.repeat(a, second), np.tile(b, first), np.outer(wa, wb).ravel()


def lognormal(mean, cov, u):
    sd = math.sqrt(math.log(1 + cov**2))
    return mean * np.exp(sd * u - sd**2 / 2)


def exceeds(mean, cov, x):
    """The probability that a Gumbel variable is above x."""
    scale = mean * cov * math.sqrt(6) / math.pi
    return -np.expm1(-np.exp(np.minimum(-(x - mean) / scale - np.euler_gamma, 50)))


def ln(mean, cov, **more):
    return {"dist": "lognormal", "mean": mean, "cov": cov, **more}


def gumbel(mean, cov, renews=1):
    return {"dist": "gumbel", "mean": mean, "cov": cov, "renews": renews}


def years(periods):
    return np.arange(1, periods + 1)[:, None]


def first_failures(hazards):
    """`hazards` is (periods, ...). Returns the probability of failing first in each period, and of outlasting all."""
    standing = np.cumprod(np.concatenate([np.ones_like(hazards[:1]), 1 - hazards]), axis=0)
    return np.concatenate([hazards * standing[:-1], standing[-1:]])


def known(variables, model, ends, survived=0, **tables):
    """`ends` has the weight of each period in which a life may end, and last that of the survivors."""
    ends = ends * (np.arange(len(ends)) >= survived)
    left = np.cumsum(ends[::-1])[::-1]
    if survived:
        tables["evidence"] = {**tables.get("evidence", {}), "past": {"survived": survived}}
    model = {"g": model} if isinstance(model, str) else model
    tables |= {"time": {"periods": len(ends) - 1}, "variables": variables, "model": model}
    return Ageing(tables, np.cumsum(ends)[:-1] / left[0], (ends / left)[:-1])


def decay(mean=30, cov=0.15, load_cov=0.2, rate=0.006, periods=50, survived=0):
    u, w = nodes(4001)
    hazards = exceeds(10, load_cov, lognormal(mean, cov, u) * (1 - rate * years(periods)))
    variables = {"R": ln(mean, cov), "Q": gumbel(10, load_cov)}
    return known(variables, f"R*(1 - {rate}*t) - Q", first_failures(hazards) @ w, survived)


def nothing_renews(mean=30, rate=0.008, periods=40):
    beta = (np.log(mean * (1 - rate * years(periods)[:, 0]) / 10) - 0.5 * math.log(1.0225 / 1.04)) / math.sqrt(
        math.log(1.0225 * 1.04)
    )
    ends = np.diff([0, *ndtr(-beta), 1])
    return known({"R": ln(mean, 0.15), "S": ln(10, 0.2)}, f"R*(1 - {rate}*t) - S", ends)


def slow_load(mean=40, rate=0.005, every=7, periods=30, survived=0):
    (u, w), (v, weights) = nodes(301), nodes(121, 7.5)
    room = lognormal(mean, 0.12, u)[:, None] * (1 - rate * years(periods))[..., None] - lognormal(6, 0.35, v)
    ends, standing = [], w
    for start in range(0, periods, every):
        *failing, outlasting = first_failures(exceeds(8, 0.2, room[start : start + every])) @ weights
        ends, standing = [*ends, *(np.array(failing) @ standing)], standing * outlasting
    variables = {"R": ln(mean, 0.12), "S": ln(6, 0.35, renews=every), "Q": gumbel(8, 0.2)}
    return known(variables, f"R*(1 - {rate}*t) - S - Q", np.array([*ends, standing.sum()]), survived)


def spike(mean=36, year=17, prop=4.0, periods=40):
    """In one year a prop carries the structure, and fails in a direction of its own."""
    u, w = nodes()
    hazards = exceeds(10, 0.2, lognormal(mean, 0.15, u) * (1 - 0.005 * years(periods)))
    hazards[year - 1] += (1 - hazards[year - 1]) * ndtr(-prop)
    variables = {"R": ln(mean, 0.15), "Q": gumbel(10, 0.2), "P": {"dist": "normal", "mean": prop, "sd": 1}}
    return known(variables, f"min(R*(1 - 0.005*t) - Q, where(t == {year}, 1000*P, 1e5))", first_failures(hazards) @ w)


def two_modes(young=24, old=48, rate=0.012, periods=40):
    """Young concrete governs early and corroded steel late, under one load."""
    a, b, w = plane(201, 201)
    t = years(periods)
    weakest = np.minimum(lognormal(young, 0.12, a) * (2 - np.exp(-t / 6)), lognormal(old, 0.1, b) * (1 - rate * t))
    variables = {"C": ln(young, 0.12), "S": ln(old, 0.1), "Q": gumbel(10, 0.2)}
    model = {"g": {"concrete": "1e6*(C*(2 - exp(-t/6)) - Q)", "steel": f"S*(1 - {rate}*t) - Q"}, "system": "series"}
    return known(variables, model, first_failures(exceeds(10, 0.2, weakest)) @ w)


def both_modes(mean=22, rate=0.006, periods=25):
    a, b, w = plane(201, 201)
    strongest = np.maximum(lognormal(mean, 0.15, a) * (1 - rate * years(periods)), lognormal(mean, 0.2, b))
    variables = {"A": ln(mean, 0.15), "B": ln(mean, 0.2), "Q": gumbel(10, 0.2)}
    model = {"g": {"a": f"A*(1 - {rate}*t) - Q", "b": "B - Q"}, "system": "parallel"}
    return known(variables, model, first_failures(exceeds(10, 0.2, strongest)) @ w)


def fire(mean=40, p=0.002, periods=30):
    u, w = nodes()
    strength = lognormal(mean, 0.1, u) * (1 - 0.004 * years(periods))
    hazards = (1 - p * 0.02) * exceeds(10, 0.2, strength) + p * 0.02 * exceeds(10, 0.2, 0.3 * strength)
    events = {name: {"dist": "bernoulli", "p": own, "renews": 1} for name, own in (("fire", p), ("dry", 0.02))}
    variables = {"R": ln(mean, 0.1), "Q": gumbel(10, 0.2), **events}
    return known(variables, "R*(1 - 0.004*t)*(1 - 0.7*fire*dry) - Q", first_failures(hazards) @ w)


def growing_load(mean=34, growth=0.01, periods=30):
    u, w = nodes()
    hazards = exceeds(10 * (1 + growth * years(periods)), 0.2, lognormal(mean, 0.15, u))
    variables = {"R": ln(mean, 0.15), "Q": gumbel(f"10*(1 + {growth}*t)", 0.2)}
    return known(variables, "R - Q", first_failures(hazards) @ w)


def corrosion(mean=3.0, rate=0.004, periods=50, survived=0, reading=None, proof=None):
    """The rate of loss is uncertain. It may have been measured in year 20, and a proof load held in year 25."""
    a, b, w = plane(1201 if proof else 301, 241 if reading else 121)
    strength, loss, evidence = lognormal(mean, 0.12, a), lognormal(rate, 0.4, b), {}
    if reading:
        w = w * stats.norm.pdf(reading, 20 * loss, 0.01)
        evidence["gauge"] = {"measured": "rate*t", "value": reading, "sd": 0.01, "t": 20}
    if proof:  # the share of each node's cell that holds
        limit = np.log(proof / np.maximum(1 - 25 * loss, 1e-9) / strength) / math.sqrt(math.log(1.0144))
        w = w * np.clip(0.5 - limit / (18 / 1200), 0, 1)
        evidence["proof"] = {"holds": f"R*(1 - rate*t) > {proof}", "t": 25}
    used = w > 1e-22 * w.max()
    hazards = exceeds(0.9, 0.25, strength[used] * (1 - loss[used] * years(periods)))
    variables = {"R": ln(mean, 0.12), "rate": ln(rate, 0.4), "Q": gumbel(0.9, 0.25)}
    tables = {"evidence": evidence} if evidence else {}
    return known(variables, "R*(1 - rate*t) - Q", first_failures(hazards) @ w[used], survived, **tables)


FORMS = {
    "decay": lambda r: decay(r(26, 40), r(0.1, 0.2), r(0.15, 0.3), r(0.002, 0.009)),
    "steady": lambda r: decay(r(26, 40), r(0.1, 0.2), r(0.15, 0.3), 0),
    "gaining": lambda r: decay(r(22, 30), r(0.1, 0.2), r(0.15, 0.3), -r(0.004, 0.01), 30),
    "permanent": lambda r: decay(r(22, 30), r(0.2, 0.25), r(0.02, 0.05), r(0, 0.004), 30),
    "steep": lambda r: decay(r(40, 55), r(0.06, 0.1), r(0.1, 0.15), r(0.016, 0.0175)),
    "nothing renews": lambda r: nothing_renews(r(26, 40), r(0.004, 0.012)),
    "slow load": lambda r: slow_load(r(34, 46), r(0, 0.008), round(r(2, 12))),
    "spike": lambda r: spike(r(34, 42), round(r(3, 38)), r(3, 4.2)),
    "two modes": lambda r: two_modes(r(21, 27), r(42, 54), r(0.01, 0.014)),
    "both modes": lambda r: both_modes(r(20, 26), r(0.002, 0.01)),
    "fire": lambda r: fire(r(38, 50), r(0.0005, 0.005)),
    "growing load": lambda r: growing_load(r(30, 40), r(0.005, 0.02)),
    "corrosion": lambda r: corrosion(r(2.7, 3.6), r(0.002, 0.005)),
    "survived": lambda r: decay(r(18, 32), r(0.15, 0.3), r(0.05, 0.2), r(0.002, 0.008), 50, round(r(10, 40))),
    "slow load survived": lambda r: slow_load(r(24, 40), r(0, 0.008), round(r(3, 12)), 30, round(r(5, 20))),
    "inspected": lambda r: corrosion(r(2.7, 3.6), 0.004, 50, 25, r(0.04, 0.2), r(1.8, 2.8)),
}
FIRST_PUBLISHED = 1000
"""Rules are tuned only on the problems with lower numbers."""


def drawn(form, number):
    rng = np.random.default_rng([list(FORMS).index(form), number])
    return FORMS[form](lambda low, high: float(f"{rng.uniform(low, high):.3g}"))


class Followed(NamedTuple):
    """A run's results, each as an array over the periods."""

    whole: harness.Counted
    periods: list

    def __getattr__(self, name):
        return np.array([each.extras[name] if name in each.extras else getattr(each, name) for each in self.periods])


def followed(tables, kind="auto", seed=0, **settings):
    whole = harness.estimate(tables, kind, seed, **settings)
    return Followed(whole, spread_out(whole, tables["time"]["periods"])[0])
