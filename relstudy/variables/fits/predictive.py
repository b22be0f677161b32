"""A predictive variable is a future value from a population whose parameters the data leave uncertain.

One value has a fixed distribution, in which those parameters are integrated out. The components of a vector are
independent only given the parameters, which are then two more latent variables.
"""

import functools
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from relstudy.errors import Mistake
from relstudy.keys import keyed
from relstudy.problem import Array, Values
from relstudy.variables import maxima, truncation
from relstudy.variables.families import Given
from relstudy.variables.fits import likelihood
from relstudy.variables.fits.sample import Sample, most_likely
from relstudy.variables.marginals import Marginal, standard

if TYPE_CHECKING:
    from relstudy.variables.fits.posterior import Posterior
    from relstudy.variables.fits.score_table import ScoreTable

MOST_DATA = 100_000
_PERIODS = 1e-6, 1e12  # The tables of a maximum are made for this range.
_SKEWS = {"normal": 0, "lognormal": 0, "gumbel": 1, "weibull": -1}
_OF_LOGARITHMS = ("lognormal", "weibull")


@keyed("Predictive", "sample", "periods")
@dataclass(frozen=True)
class Predictive(Marginal):
    sample: Sample
    periods: float = 1.0

    def to_x(self, u: Array) -> Array:
        return self.restored(_future(_reduced(self.sample)[2], self.periods).to_y(u))

    def to_u(self, x: Array) -> Array:
        return _future(_reduced(self.sample)[2], self.periods).to_u(self.reduced(x))

    def mean(self) -> float:
        """The logarithm's tail is a power, so a lognormal or a Weibull variable has no mean."""
        return self.at(0.0) if self.sample.dist in _OF_LOGARITHMS else super().mean()

    def reduced(self, x: Array) -> Array:
        """Returns values in the units that `Posterior` works in."""
        center, unit, _ = _reduced(self.sample)
        y = np.log(np.maximum(x - self.sample.shift, 0)) if self.sample.dist in _OF_LOGARITHMS else x
        return (y - center) / unit

    def restored(self, y: Array) -> Array:
        center, unit, _ = _reduced(self.sample)
        y = center + unit * y
        return self.sample.shift + np.exp(y) if self.sample.dist in _OF_LOGARITHMS else y


@keyed("Confined", "whole", "one")
@dataclass(frozen=True)
class Confined(Marginal):
    """This is the maximum of several periods, each of which is truncated.

    `whole` is the maximum without the bounds. Its value is moved to where it has the same quantile in `one`, the
    truncated distribution of a single value, as it had in that distribution without the bounds.
    """

    whole: Predictive
    one: truncation.Truncated

    def to_x(self, u: Array) -> Array:
        return self.one.to_x(self.one.whole.to_u(self.whole.to_x(u)))

    def to_u(self, x: Array) -> Array:
        return self.whole.to_u(self.one.whole.to_x(self.one.to_u(x)))


@keyed("SharedParameters", "whole", "one", "periods")
@dataclass(frozen=True)
class SharedParameters:
    """This `ConditionalLaw` draws a vector from one population. `one` is `whole`, or else its truncation."""

    whole: Predictive
    one: Marginal
    periods: float | tuple[float, ...]

    parents = ()
    hidden = ("scale", "location")

    def to_x(self, z: Array, hidden: Array, parents: Values) -> Array:
        location, scale = _reduced(self.whole.sample)[2].draw(*hidden)
        x = self.whole.restored(location + scale * self._standard.to_x(z))
        return x if self.one == self.whole else self.one.to_x(self.whole.to_u(x))

    def to_scores(self, x: Array, parents: Values) -> tuple[Array, Array]:
        """The parameters stay at their medians."""
        hidden = np.zeros((2, *x.shape[1:]))
        location, scale = _reduced(self.whole.sample)[2].draw(*hidden)
        y = self.whole.reduced(x if self.one == self.whole else self.whole.to_x(self.one.to_u(x)))
        return self._standard.to_u((y - location) / scale), hidden

    @property
    def _standard(self) -> Marginal:
        period = standard(_SKEWS[self.whole.sample.dist])
        if isinstance(self.periods, tuple):
            return maxima.Maximum(period, np.array(self.periods)[:, None])
        return maxima.maximum(period, self.periods)


def component(sample: Sample, numbers: Given, params: Given = ()) -> Marginal:
    """Returns the distribution of one component, given its bounds and periods. Raises `Mistake`."""
    whole, one = _single(sample, dict(numbers))
    if (periods := maxima.count_of(dict(numbers))) == 1:
        return one
    if not _PERIODS[0] <= periods <= _PERIODS[1]:
        cause = "must lie between {:g} and {:g} for a predictive fit, got {:g}".format(*_PERIODS, periods)
        raise Mistake(cause, 'Check it, or give fit = "mle".', "maximum_of")
    whole = replace(whole, periods=periods)
    return Confined(whole, one) if isinstance(one, truncation.Truncated) else whole


def law(sample: Sample, numbers: dict[str, Any]) -> SharedParameters:
    return SharedParameters(*_single(sample, numbers), numbers.get("maximum_of", 1.0))


def _single(sample: Sample, given: dict[str, Any]) -> tuple[Predictive, Marginal]:
    remedy = 'Give fit = "mle", which takes the most likely parameters as certain.'
    if sample.dist not in _SKEWS:
        raise Mistake(f"{sample.dist} has no predictive form, as {', '.join(_SKEWS)} have", remedy, "fit")
    if len(sample.data) > MOST_DATA:
        raise Mistake(f"is predictive, which takes at most {MOST_DATA:,} data", remedy, "fit")
    most_likely(sample)  # which refuses data that cannot be fitted
    whole, bounds = Predictive(sample), (given.get("lower", -np.inf), given.get("upper", np.inf))
    return whole, whole if np.isinf(bounds).all() else truncation.truncated(whole, *bounds)


@functools.lru_cache(maxsize=256)
def _reduced(sample: Sample) -> tuple[float, float, "Posterior"]:
    """Returns a centre and a unit of the data or their logarithms, and the posterior in those units."""
    y = np.log(sample.from_zero) if sample.dist in _OF_LOGARITHMS else sample.from_zero
    if not (skew := _SKEWS[sample.dist]):
        return float(y.mean()), float(y.std(ddof=1)), _posterior(0, len(y))
    center, unit = (value.item() for value in likelihood.gumbel(skew, y))
    return center, unit, _posterior(skew, len(y), tuple(((y - center) / unit).tolist()))


@functools.lru_cache(maxsize=256)
def _posterior(skew: int, count: int, y: tuple[float, ...] = ()) -> "Posterior":
    from relstudy.variables.fits.posterior import Posterior  # SciPy's splines take long to import

    return Posterior(skew, count, y)


@functools.lru_cache(maxsize=1024)
def _future(posterior: "Posterior", periods: float) -> "ScoreTable":
    return posterior.future(periods)
