"""In these problems discrete variables decide the loss, so `pf` is a sum over their states."""

import itertools
import math
from dataclasses import replace

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

from tests.generated.laws import NODES, WEIGHTS, Law, short
from tests.generated.parts import Draft, Member, tuned

_BARRIERS = ["ignition", "detector", "sprinkler", "door", "brigade", "vent"]


def _bernoulli(p, **more):
    return {"dist": "bernoulli", "p": p, **more}


def _uneven(dice, count):
    """Returns a function from a typical probability to that many unequal ones."""
    powers = [dice.uniform(0.7, 1.3) for _ in range(count)]
    return lambda p: [short(p**power, 3) for power in powers]


def product(dice):
    member, count = Member.drawn(dice), dice.randint(2, 6)
    loss, chances, named = member.severe_loss(dice), _uneven(dice, count), dice.flip()

    def draft(p):
        each = chances(p)
        if named:
            variables = {name: _bernoulli(chance) for name, chance in zip(_BARRIERS, each, strict=False)}
        else:
            variables = {"b": _bernoulli(each)}
        formula = f"{loss:g}*{'*'.join(variables) if named else 'prod(b)'}"
        return member.suffering(variables, formula, [loss], [math.prod(each)])

    return tuned(dice, draft, 1e-7, 0.7)


def product_among_many(dice):
    """A few barriers matter together. The other faults are likelier, and each does a little harm."""
    member, count = Member.drawn(dice), dice.randint(2, 5)
    loss, chances = member.severe_loss(dice), _uneven(dice, count)
    others, common = dice.randint(8, 30 - count), dice.spread(0.02, 0.2)
    slight, faults = short(loss * dice.spread(0.002, 0.01), 2), np.arange(others + 1)
    weights = stats.binom.pmf(faults, others, common)

    def draft(p):
        each = chances(p)
        formula = f"({loss:g}*prod(b[{others}:]) + {slight:g}*sum(b[:{others}]))"
        losses, together = np.append(slight * faults, loss + slight * faults), math.prod(each)
        states = np.append((1 - together) * weights, together * weights)
        found = member.suffering({"b": _bernoulli([common] * others + each)}, formula, losses, states)
        return replace(found, evident=member.fails(slight * faults) @ weights)

    return tuned(dice, draft, 1e-7, 0.7)


def cut_sets(dice):
    """The sets may share components, so their union takes inclusion and exclusion."""
    member, pool, order = Member.drawn(dice), dice.randint(6, 40), dice.randint(2, 4)
    drawn = [dice.sample(range(pool), order + dice.flip()) for _ in range(dice.randint(2, 6))]
    used = sorted({k for cut in drawn for k in cut})
    cuts = [sorted(map(used.index, cut)) for cut in drawn]
    loss, chances = member.severe_loss(dice), _uneven(dice, len(used))
    products = ["*".join(f"b[{k}]" for k in cut) for cut in cuts]
    logic = " or ".join(f"({term.replace('*', ' and ')})" for term in products)
    top = dice.choice([f"max({', '.join(products)})", f"({logic})", f"({' + '.join(products)} > 0)"])

    def draft(p):
        each = chances(p)
        union = math.fsum(
            (-1) ** (count + 1) * math.prod(each[k] for k in set().union(*chosen))
            for count in range(1, len(cuts) + 1)
            for chosen in itertools.combinations(cuts, count)
        )
        return member.suffering({"b": _bernoulli(each)}, f"{loss:g}*{top}", [loss], [union])

    return tuned(dice, draft, 1e-7, 0.7)


def k_of_n(dice):
    """Half of these count the units that work, so that the rare state is 0."""
    member, size, working = Member.drawn(dice), dice.count(4, 30), dice.flip()
    loss, least = member.severe_loss(dice), dice.randint(2, min(size - 1, 6))

    def draft(p):
        if working:
            variables, event = {"works": _bernoulli(round(1 - p, 12), size=size)}, f"sum(works) < {size - least + 1}"
        else:
            variables, event = {"out": _bernoulli(p, size=size)}, f"sum(out) >= {least}"
        return member.suffering(variables, f"{loss:g}*({event})", [loss], [stats.binom.sf(least - 1, size, p)])

    return tuned(dice, draft, 1e-6, 0.7)


def weighted_sum(dice):
    """The weights are whole numbers, so a convolution gives the law of their sum."""
    member, size = Member.drawn(dice), dice.count(5, 30)
    weights = [dice.count(1, 9) for _ in range(size)]
    chances = _uneven(dice, size)(dice.spread(0.001, 0.05))
    states = np.ones(1)
    for weight, p in zip(weights, chances, strict=True):
        states = np.convolve(states, [1 - p, *[0] * (weight - 1), p])

    def draft(unit):
        variables, losses = {"b": _bernoulli(chances)}, unit * np.arange(len(states))
        return member.suffering(variables, f"{unit:g}*sum(w*b)", losses, states, parameters={"w": weights})

    return tuned(dice, draft, 1e-5 * member.whole, member.whole)


def _counted(dice, member, name, table, states):
    """Each event does harm, or only those beyond a reserve do."""
    reserve = dice.choice([0, 0, 1, 2]) if states[4:].sum() > 10 * dice.pf else 0
    count, excess = f"max({name} - {reserve}, 0)" if reserve else name, np.maximum(np.arange(len(states)) - reserve, 0)

    def draft(unit):
        return member.suffering({name: table}, f"{unit:g}*{count}", unit * excess, states)

    return tuned(dice, draft, 1e-5 * member.whole, member.whole)


def poisson(dice):
    mean = dice.spread(max(0.005, 5 * dice.pf), 2)
    table, states = {"dist": "poisson", "mean": mean}, stats.poisson.pmf(np.arange(30), mean)
    return _counted(dice, Member.drawn(dice), "hits", table, states)


def binomial(dice):
    wires, p = dice.choice([7, 12, 19, 37, 61]), dice.spread(max(0.001, dice.pf), 0.05)
    table, states = {"dist": "binomial", "n": wires, "p": p}, stats.binom.pmf(np.arange(wires + 1), wires, p)
    return _counted(dice, replace(Member.drawn(dice), weakens=True), "broken", table, states)


def soil_classes(dice):
    """The class multiplies the resistance. One class is rare and weak, and the usual ones are listed in any order."""
    member = replace(Member.drawn(dice), weakens=True)
    weak = short(max(1 - member.severe_loss(dice, rarest=1e-6), 0.02), 3)
    better = sorted({short(dice.uniform(1.1, 2), 2) for _ in range(dice.randint(1, 4))})
    odds = [round(dice.uniform(0.02, 0.4 / len(better)), 2) for _ in better]
    order = dice.sample(range(len(better) + 2), len(better) + 2)
    member = member.sized(member.fails() / (1 - sum(odds)))

    def draft(p):
        values, chances = np.array([weak, 1, *better]), np.array([p, round(1 - p - sum(odds), 14), *odds])
        soil = {"dist": "discrete", "values": values[order].tolist(), "probabilities": chances[order].tolist()}
        parts = chances * member.fails(1 - values)
        g = replace(member, name="soil*R").margin()
        return Draft(member.variables | {"soil": soil}, g, parts.sum(), parts[1:].sum())

    return tuned(dice, draft, 1e-10, 0.3)


def impact(dice):
    """The impact's force is a variable too, which matters only if the impact happens."""
    member = replace(Member.drawn(dice), weakens=False)
    force = Law(dice.choice(["lognormal", "gamma"]), member.severe_loss(dice, rarest=1e-6), dice.spread(0.15, 0.4))
    formula = dice.choice(["hit*A", "where(hit == 1, A, 0)", "where(hit, A, 0)"])
    struck = member.suffering({}, formula, force.nodes, WEIGHTS)

    def draft(p):
        variables = struck.variables | {"hit": _bernoulli(p), "A": force.table()}
        return replace(struck, variables=variables, pf=p * struck.pf + (1 - p) * struck.evident)

    return tuned(dice, draft, 1e-10, 0.4)


def common_cause(dice):
    """Pearson's correlation of two Bernoulli variables fixes the probability of both."""
    member, rho, ratio = Member.drawn(dice), short(dice.uniform(0.05, 0.4), 2), dice.spread(0.5, 1)
    loss = member.severe_loss(dice, rarest=1e-5)

    def draft(p):
        q = short(ratio * p, 3)
        both = p * q + rho * math.sqrt(p * (1 - p) * q * (1 - q))
        variables, pairs = {"pump": _bernoulli(p), "spare": _bernoulli(q)}, [["pump", "spare", rho]]
        return member.suffering(variables, f"{loss:g}*pump*spare", [loss], [both], pairs=pairs)

    return tuned(dice, draft, 1e-8, 0.4)


def paired_with_load(dice):
    """A fault is likelier under a high normal load. Their correlation is r φ(Φ⁻¹(p)) / √(p (1 - p)), for normals' r."""
    load, aim = dice.load(dice.magnitude(), ["normal"]), dice.uniform(0.2, 0.6)
    member = Member("R", dice.resistance(), load, {"Q": load.table()}, "Q", True, False, dice.flip())
    member = member.sized(dice.pf * (1 - dice.hidden))
    loss = min(member.severe_loss(dice, rarest=1e-4), 0.9)
    rise = member.resistance.below(load.nodes / (1 - loss)) - member.resistance.below(load.nodes)

    def draft(p):
        slope = stats.norm.pdf(ndtri(p)) / math.sqrt(p * (1 - p))
        rho = short(aim * slope, 2)
        faulty = ndtr((ndtri(p) + rho / slope * NODES) / math.sqrt(1 - (rho / slope) ** 2))
        found = member.suffering({"scour": _bernoulli(p)}, f"{loss:g}*scour", [], [], pairs=[["scour", "Q", rho]])
        return replace(found, pf=found.evident + (faulty * rise) @ WEIGHTS)

    return tuned(dice, draft, 1e-10, 0.4)


SHAPES = [
    product,
    cut_sets,
    k_of_n,
    poisson,
    impact,
    product_among_many,
    soil_classes,
    common_cause,
    weighted_sum,
    binomial,
    paired_with_load,
]
