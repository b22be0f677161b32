"""In these problems `g` is the least of several margins, and the one that is least as a rule is not all of `pf`."""

from dataclasses import replace

import numpy as np

from tests.generated.laws import WEIGHTS, Law, either, short, solve
from tests.generated.parts import Draft, Member, shares, tuned

_NAMES = {
    "deflection": ("w_max", "w"),
    "bending": ("M_R", "M"),
    "shear": ("V_R", "V"),
    "buckling": ("N_cr", "N"),
    "stress": ("fy", "s"),
}


def _targets(dice, count):
    """Returns each mode's probability. The first mode is the evident one."""
    return [dice.pf * (1 - dice.hidden), *(dice.pf * dice.hidden * share for share in shares(dice, count - 1))]


def _units(dice, count):
    """Returns the size of each mode's load effect. The first is by far the least, and so is its margin."""
    least = dice.spread(0.005, 5)
    return [least, *(short(least * dice.spread(100, 1e9), 3) for _ in range(count - 1))]


def _members(dice, targets):
    sizes = zip(targets, _NAMES.values(), _units(dice, len(targets)), strict=False)
    members = [Member.drawn(dice, pf, 200 // len(targets) - 1, names, unit) for pf, names, unit in sizes]
    return members, {name: table for member in members for name, table in member.variables.items()}


def direct(dice):
    members, variables = _members(dice, _targets(dice, dice.randint(2, 5)))
    margins = dice.sample([member.margin() for member in members], len(members))
    return Draft(variables, f"min({', '.join(margins)})", either([m.fails() for m in members]), members[0].fails())


def defined(dice):
    """The `min` is nested, and lies behind names."""
    members, variables = _members(dice, _targets(dice, dice.randint(3, 5)))
    define = {name: member.margin() for name, member in zip(_NAMES, members, strict=False)}
    first, *others = define
    define |= {"ultimate": f"min({', '.join(others)})", "governing": f"min(ultimate, {first})"}
    g = dice.choice(["governing", "governing/1000", f"min({first}, ultimate)"])
    if "governing" not in g:
        del define["governing"]
    return Draft(variables, g, either([m.fails() for m in members]), members[0].fails(), define)


def redundant(dice):
    """The hidden mode needs two members to fail."""
    (evident, hidden), power = _targets(dice, 2), dice.uniform(0.35, 0.65)
    (a, b, c), variables = _members(dice, [evident, hidden**power, hidden ** (1 - power)])
    g = f"min({a.margin()}, max({b.margin()}, {c.margin()}))"
    return Draft(variables, g, either([a.fails(), b.fails() * c.fails()]), a.fails())


def _resisting(law, effects, pf):
    """Returns the law with the mean at which it is below the effect, given at the nodes, with this probability."""
    typical = np.median(effects)
    return law.around(solve(lambda mean: law.below(effects / mean) @ WEIGHTS, pf, typical / 5, 100 * typical))


def shared_load(dice):
    count = dice.randint(2, 5)
    variables, load, law = dice.total("q", dice.spread(2, 50), 150)
    margins, given = [], []
    for (name, _), unit, pf in zip(_NAMES.values(), _units(dice, count), _targets(dice, count), strict=False):
        factor = short(unit / law.mean, 3)
        resistance = _resisting(dice.resistance(), factor * law.nodes, pf)
        variables[name] = resistance.table()
        margins.append(f"{name} - {factor:g}*{load}")
        given.append(resistance.below(factor * law.nodes))
    return Draft(
        variables, f"min({', '.join(dice.sample(margins, count))})", either(given) @ WEIGHTS, given[0] @ WEIGHTS
    )


def vector(dice):
    """The bars of a truss differ in size by orders, and each has a load of its own."""
    count, unit = dice.count(3, 100), dice.magnitude()
    resistance, load = dice.resistance(), dice.load(1.0)
    bar = Member("R", resistance, load, {}, "S", False, False, False)
    evident, hidden = _targets(dice, 2)
    safety = [bar.sized(pf).resistance.mean for pf in (evident, hidden / (count - 1))]
    loads = [unit, *(short(unit * dice.spread(10, 1000), 3) for _ in range(count - 1))]
    means = [short(mean * safety[k > 0]) for k, mean in enumerate(loads)]
    each = load.above(np.divide(means, loads)[:, None] * resistance.nodes) @ WEIGHTS
    order = dice.sample(range(count), count)
    variables = {
        "R": resistance.table(mean=[means[k] for k in order]),
        "S": load.table(mean=[loads[k] for k in order]),
    }
    g, define = dice.choice([("min(R - S)", {}), ("-max(S - R)", {}), ("min(margin)", {"margin": "R - S"})])
    return Draft(variables, g, either(each), each[0], define)


def largest_load(dice):
    """One load is the largest as a rule. The others are small, but have long tails."""
    steady = Law(dice.choice(["gumbel", "lognormal"]), dice.magnitude(), short(dice.uniform(0.05, 0.12), 2))
    member = Member("R", dice.resistance(), steady, {}, "S", False, False, False).sized(_targets(dice, 2)[0])
    others = [(dice.uniform(0.7, 1), short(dice.uniform(0.5, 0.9), 2)) for _ in range(dice.count(1, 40))]
    place, strength = dice.randint(0, len(others)), member.resistance.nodes

    def draft(mean):
        loads = [Law(steady.dist, short(mean * ratio), cov) for ratio, cov in others]
        loads.insert(place, steady)
        table = steady.table(mean=[load.mean for load in loads], cov=[load.cov for load in loads])
        pf = either([load.above(strength) for load in loads]) @ WEIGHTS
        return Draft({"R": member.resistance.table(), "S": table}, "R - max(S)", pf, member.fails())

    return tuned(dice, draft, 1e-3 * steady.mean, steady.mean)


def years(dice):
    """One resistance, which may decay, meets each year's load. Here the number of years sets the hidden share."""
    count, load, unit = dice.count(5, 199), dice.load(dice.magnitude()), dice.resistance()
    rate = short(dice.choice([0, dice.uniform(0.05, 0.3)]) / count, 2)
    left = np.outer(1 - rate * np.arange(1, count + 1), unit.nodes) if rate else unit.nodes[None]

    def fails(mean):
        given = load.above(mean * left)
        return either(np.broadcast_to(given, (count, given.shape[1]))) @ WEIGHTS

    mean = solve(fails, dice.pf, load.mean, 50 * load.mean)
    variables = {"R": unit.table(mean=mean), "Q": load.table(size=count)}
    found = Draft(variables, "min(R - Q)", fails(mean), load.above(mean * left[-1]) @ WEIGHTS)
    if not rate:
        return found
    define = {"margin": f"R*(1 - {rate:g}*year) - Q"}
    return replace(found, g="min(margin)", define=define, parameters={"year": list(range(1, count + 1))})


SHAPES = [direct, defined, vector, largest_load, years, shared_load, redundant]
