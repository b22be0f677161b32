"""The generated problems are put together from these parts."""

import math
import random
from dataclasses import dataclass, field, replace

import numpy as np

from tests.generated.laws import WEIGHTS, Law, short, solve


@dataclass(frozen=True)
class Draft:
    """A draft holds a study's entries and its exact `pf`."""

    variables: dict
    g: str
    pf: float
    evident: float | None = None
    """What `pf` would be without the rare events, or without all modes but the one with the least median margin."""
    define: dict = field(default_factory=dict)
    parameters: dict = field(default_factory=dict)
    pairs: list = field(default_factory=list)


class Dice(random.Random):
    """The dice make all choices for one problem. `pf` is its target, and `hidden` the share to hide."""

    def __init__(self, seed, pf=None):
        super().__init__(seed)
        drawn = self.spread(1e-8, 1e-3)
        self.pf = pf or drawn
        self.hidden = self.choice([self.uniform(0.1, 0.9), 1 - self.spread(1e-4, 0.1)])

    def spread(self, lower, upper):
        """Returns a number of three digits, whose logarithm is uniform."""
        return short(lower * (upper / lower) ** self.random(), 3)

    def count(self, least, most):
        return round(self.spread(least, most))

    def flip(self):
        return self.random() < 0.5

    def magnitude(self):
        """Returns a mean in some unit, from a deflection in metres to a stress in pascals."""
        return short(self.spread(10, 500) * self.choice([1e-4, 1e-2, 1, 1, 1e3, 1e6]), 3)

    def resistance(self):
        dist, most = self.choice([("normal", 0.11), ("lognormal", 0.2), ("lognormal", 0.2), ("weibull", 0.12)])
        return Law(dist, 1.0, short(self.uniform(0.05, most), 2))

    def load(self, mean, dists=("normal", "gumbel", "gumbel", "lognormal", "gamma")):
        return Law(self.choice(dists), mean, short(self.uniform(0.1, 0.35), 2))

    def total(self, name, mean, most):
        """Returns the variables, the formula and the law of one load, or of the sum of up to `most` loads."""
        if most < 3 or self.flip():
            law = self.load(mean)
            return {name: law.table()}, name, law
        size = self.count(3, most)
        part = Law(self.choice(["normal", "gamma"]), short(mean / size, 3), short(self.uniform(0.25, 0.5), 2))
        return {name: part.table(size=size)}, f"sum({name})", part.summed(size)


@dataclass(frozen=True)
class Member:
    """A member is a resistance against a load. An event costs it a *loss*: a share of the one, or more of the other."""

    name: str
    resistance: Law
    load: Law
    load_variables: dict
    load_formula: str
    weakens: bool
    """Whether a loss is a share of the resistance."""
    as_ratio: bool
    in_steps: bool
    """Whether the loss has a name of its own in `define`."""

    @classmethod
    def drawn(cls, dice, pf=None, most=100, names=("R", "Q"), mean=None):
        """Returns a member that fails with `pf` when it has no loss; by default, with the share that is not hidden."""
        variables, formula, load = dice.total(names[1], mean or dice.magnitude(), most)
        as_ratio = load.dist in ("lognormal", "gamma") and not mean and dice.flip()
        member = cls(names[0], dice.resistance(), load, variables, formula, dice.flip(), as_ratio, dice.flip())
        return member.sized(pf or dice.pf * (1 - dice.hidden))

    def sized(self, pf):
        unit = self.resistance.around(1.0).nodes
        mean = solve(lambda mean: self.load.above(mean * unit) @ WEIGHTS, pf, self.load.mean / 5, 50 * self.load.mean)
        return replace(self, resistance=self.resistance.around(mean))

    @property
    def variables(self):
        return {self.name: self.resistance.table(), **self.load_variables}

    @property
    def whole(self):
        """This loss takes all of the mean resistance."""
        return 1.0 if self.weakens else self.resistance.mean

    def fails(self, loss=0.0):
        """Returns the probability of failure under each loss."""
        loss, strength = np.asarray(loss, float)[..., None], self.resistance.nodes
        return np.minimum(self.load.above(strength * (1 - loss) if self.weakens else strength - loss) @ WEIGHTS, 1)

    def severe_loss(self, dice, rarest=0.0):
        """Returns a loss that makes failure so likely that its event is rare, but no rarer than about `rarest`."""
        most = min(0.95, dice.pf / rarest) if rarest else 0.95
        least = min(max(30 * dice.pf, most / 100), most)
        return short(solve(self.fails, dice.spread(least, most), 0.01 * self.whole, 2 * self.whole), 3)

    def margin(self, loss=None):
        strength, load = self.name, self.load_formula
        if loss and self.weakens:
            strength = f"{strength}*(1 - {loss})"
        elif loss:
            load = f"({load} + {loss})"
        return f"{strength}/{load} - 1" if self.as_ratio else f"{strength} - {load}"

    def suffering(self, variables, loss, losses, probabilities, **more):
        """Returns the draft in which the formula `loss` takes these values. It is 0 with the remaining probability."""
        intact = float(self.fails())
        pf = intact + float(np.dot(probabilities, self.fails(losses) - intact))
        name = "damage" if self.weakens else "accidental"
        g, define = (self.margin(name), {name: loss}) if self.in_steps else (self.margin(loss), {})
        return Draft(self.variables | variables, g, pf, intact, define, **more)


def tuned(dice, draft, lower, upper):
    """Returns the draft, of those for an argument between the bounds, whose hidden part is what the dice ask for."""

    def hidden(argument):
        tried = draft(short(argument))
        return tried.pf - tried.evident

    return draft(solve(hidden, dice.hidden * dice.pf, lower, upper))


def shares(dice, count):
    """Returns uneven shares that add up to 1."""
    weights = [dice.spread(1, 10) for _ in range(count)]
    return [weight / math.fsum(weights) for weight in weights]
