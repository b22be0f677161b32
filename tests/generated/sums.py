"""Sums hide nothing. They show what a method's checks cost, and how often they raise a false alarm."""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from tests.generated.laws import Law, short
from tests.generated.parts import Draft, Member


def normals(dice):
    size, unit = dice.count(2, 200), dice.magnitude()
    means = [short(unit * dice.spread(0.3, 3), 3) for _ in range(size)]
    sds = [short(mean * dice.uniform(0.05, 0.4), 2) for mean in means]
    weights = [dice.choice([1, 1, 1, -1]) * dice.spread(0.1, 2) for _ in range(size)]
    mean, sd = np.dot(weights, means), np.linalg.norm(np.multiply(weights, sds))
    limit = short(mean - sd * ndtri(dice.pf), 5)
    pf = ndtr((mean - limit) / sd)
    if size > 8:
        variables = {"F": {"dist": "normal", "mean": means, "sd": sds}}
        return Draft(variables, "limit - sum(influence*F)", pf, parameters={"limit": limit, "influence": weights})
    variables = {f"F{k}": {"dist": "normal", "mean": means[k], "sd": sds[k]} for k in range(size)}
    terms = "".join(f" {'-' if weight > 0 else '+'} {abs(weight):g}*F{k}" for k, weight in enumerate(weights))
    return Draft(variables, f"{limit:g}{terms}", pf)


def lognormals(dice):
    size, power = dice.count(1, 199), dice.choice([1, 1, 2, 3])
    covs = [short(dice.uniform(0.1, 0.5) / math.sqrt(size), 2) for _ in range(size)]
    load = Law("lognormal", dice.magnitude(), dice.spread(0.05, 0.3))
    variances, own = np.log1p(np.square(covs)), math.log1p(load.cov**2)
    mean = power * (math.log(load.mean) - own / 2) - variances.sum() / 2
    sd = math.sqrt(power**2 * own + variances.sum())
    limit = short(math.exp(mean - sd * ndtri(dice.pf)))
    effect = "prod(factor)*S" + (f"^{power}" if power > 1 else "")
    g = dice.choice([f"{limit:g} - {effect}", f"1 - {effect}/{limit:g}", f"log({limit:g}/({effect}))"])
    variables = {"S": load.table(), "factor": {"dist": "lognormal", "mean": 1, "cov": covs}}
    return Draft(variables, g, ndtr((mean - math.log(limit)) / sd))


def gammas(dice):
    """The parts may be as skewed as an exponential, as increments of damage are."""
    size = dice.count(4, 199)
    part = Law("gamma", dice.magnitude(), dice.choice([0.3, 0.5, 0.7, 1.0]))
    total = part.summed(size)
    variables = {"wear": part.table(size=size)}
    if dice.flip():
        limit = short(total.at(-ndtri(dice.pf)))
        return Draft(variables, f"{limit:g} - sum(wear)", total.above(limit))
    member = Member("R", dice.resistance(), total, variables, "sum(wear)", False, dice.flip(), False).sized(dice.pf)
    return Draft(member.variables, member.margin(), member.fails())


SHAPES = [normals, lognormals, gammas]
