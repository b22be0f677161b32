"""In a switch, a rare value of continuous variables turns a loss on. Until then they have no effect on `g`."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from tests.generated.laws import NODES, WEIGHTS, Law, between, either, short
from tests.generated.parts import Draft, Member, shares, tuned

_RAREST = 1e-11


def _gate(dice, name, most):
    """Returns a function from a probability to the variables, the condition and the exact probability of an event."""
    variables, formula, law = dice.total(name, dice.magnitude(), most)
    size, sds = dice.count(3, most), (dice.spread(3, 9), dice.spread(2, 6))
    single = dice.load(dice.magnitude())

    def exceeds(p):
        limit = short(law.at(-ndtri(p)))
        return variables, f"{formula} > {limit:g}", float(law.above(limit))

    def falls_below_another(p):
        mean = short(5 + math.hypot(*sds) * ndtri(p))
        both = {
            name: {"dist": "normal", "mean": 5, "sd": sds[0]},
            f"{name}_crit": {"dist": "normal", "mean": mean, "sd": sds[1]},
        }
        return both, f"{name} < {name}_crit", float(ndtr((mean - 5) / math.hypot(*sds)))

    def any_exceeds(p):
        limit = short(single.at(-ndtri(p / size)))
        return {name: single.table(size=size)}, f"max({name}) >= {limit:g}", either([single.above(limit)] * size)

    return dice.choice([exceeds, exceeds, exceeds, falls_below_another, any_exceeds])


def _gates(dice, count):
    """Returns a function like a gate's, for independent events that happen together with the given probability."""
    gates = [_gate(dice, name, 30) for name in dice.sample(["T", "level", "flaw", "wind"], count)]
    powers = [(share + 1 / count) / 2 for share in shares(dice, count)]

    def opened(p):
        tables, conditions, chances = zip(*(gate(p**k) for gate, k in zip(gates, powers, strict=True)), strict=True)
        return {name: table for own in tables for name, table in own.items()}, conditions, chances

    return opened


def where(dice):
    member, gate, whole_branches = Member.drawn(dice), _gate(dice, "T", 99), dice.flip()
    loss = member.severe_loss(dice)

    def draft(p):
        variables, condition, chance = gate(p)
        found = member.suffering(variables, f"where({condition}, {loss:g}, 0)", [loss], [chance])
        branches = f"where({condition}, {member.margin(f'{loss:g}')}, {member.margin()})"
        return replace(found, g=branches, define={}) if whole_branches else found

    return tuned(dice, draft, _RAREST, 0.4)


def nested_where(dice):
    """The outer event alone does little harm, or none."""
    member, gates = Member.drawn(dice), _gates(dice, 2)
    loss = member.severe_loss(dice)
    slight = short(dice.choice([0, 0.02]) * loss, 2)

    def draft(p):
        variables, (outer, inner), (first, second) = gates(p)
        formula = f"where({outer}, where({inner}, {loss:g}, {slight:g}), 0)"
        return member.suffering(variables, formula, [loss, slight], [first * second, first * (1 - second)])

    return tuned(dice, draft, _RAREST, 0.4)


def _coincidence(dice, spell):
    member, gates = Member.drawn(dice), _gates(dice, dice.choice([2, 2, 3]))
    loss = member.severe_loss(dice)

    def draft(p):
        variables, conditions, chances = gates(p)
        return member.suffering(variables, spell(conditions, loss), [loss], [math.prod(chances)])

    return tuned(dice, draft, _RAREST, 0.4)


def conjunction(dice):
    return _coincidence(dice, lambda conditions, loss: f"where({' and '.join(conditions)}, {loss:g}, 0)")


def comparisons(dice):
    return _coincidence(dice, lambda conditions, loss: f"{loss:g}*({')*('.join(conditions)})")


def _ramp(dice, capped):
    """The loss grows with a variable's excess over a limit. It is severe some way beyond, and may stop there."""
    member = Member.drawn(dice)
    variables, level, law = dice.total("H", dice.magnitude(), 99)
    loss, run = member.severe_loss(dice), dice.uniform(0.2, 1)

    def draft(p):
        start, end = (short(x, 5) for x in law.at(-ndtri(p) + np.array([0, run])))
        slope = short(loss / (end - start), 3)
        lower, upper = -ndtri(law.above([start, start + loss / slope]))
        formula = f"{slope:g}*max({level} - {start:g}, 0)"
        rising, weights = between(lower, upper)
        losses = slope * (law.at(rising) - start)
        if capped:
            formula, later, rest = f"min({formula}, {loss:g})", [loss], [ndtr(-upper)]
        else:
            beyond, rest = between(upper, max(NODES[-1], upper + 2))
            later = slope * (law.at(beyond) - start)
        return member.suffering(variables, formula, [*losses, *later], [*weights, *rest])

    return tuned(dice, draft, _RAREST, 0.4)


def inner_max(dice):
    return _ramp(dice, capped=False)


def inner_min_and_max(dice):
    return _ramp(dice, capped=True)


def inner_min(dice):
    """A second strength is far above the first as a rule, but scatters widely, as that against fracture does."""
    member = Member.drawn(dice)
    cov, load = short(dice.uniform(0.25, 0.45), 2), member.load
    dist = dice.choice(["weibull", "lognormal"])

    def draft(mean):
        brittle = Law(dist, mean, cov)
        pf = either([member.resistance.below(load.nodes), brittle.below(load.nodes)]) @ WEIGHTS
        g = replace(member, name="min(R, R_brittle)").margin()
        return Draft(member.variables | {"R_brittle": brittle.table()}, g, pf, member.fails())

    return tuned(dice, draft, load.mean, 1e5 * load.mean)


SHAPES = [where, nested_where, conjunction, comparisons, inner_max, inner_min_and_max, inner_min]
