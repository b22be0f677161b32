"""This module integrates one slice: its pf, and the bounds that the surrogate's own uncertainty puts on that.

low = P(m + 1.96 f κ s ≤ 0),   pf = P(m ≤ 0),   high = P(m - 1.96 f κ s ≤ 0)

Errors at different places of the limit state partly cancel, as far as they are not correlated. The factor f ≤ 1 allows
for that.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtr

from relstudy.algorithms.surrogate.crashes import CrashRegion
from relstudy.algorithms.surrogate.emulator import Emulator, Slice
from relstudy.algorithms.surrogate.integration import (
    Draw,
    Normals,
    adapted,
    anchored,
    resampled,
    walked,
    walking_starts,
)
from relstudy.algorithms.surrogate.logic import margin_of, value_of, ways_to_fail
from relstudy.algorithms.surrogate.tuning import COHERENCE, CRASHES_MATTER, FINAL, NEGLIGIBLE_PF, STRAY
from relstudy.estimate import Z95
from relstudy.problem import Array


class Integral(NamedTuple):
    """A crash counts as a failure in the first three of these, unless the study calls it safe."""

    pf: float
    low: float
    high: float
    misclassified: float
    """This much probability is expected to lie on the wrong side of the predicted limit state."""
    may_crash: float
    will_crash: float
    low_if_safe: float
    se: float
    """This is the standard error of the integration."""

    @property
    def sd(self) -> float:
        """The bounds miss a wide region in which failure is unlikely, but the misclassified probability shows it."""
        return max((self.high - self.low) / (2 * Z95), self.misclassified)

    @property
    def cov(self) -> float:
        return 0.0 if self.high < NEGLIGIBLE_PF else self.sd / self.pf if self.pf > 0 else math.inf

    def interval(self, errors: float) -> tuple[float, float]:
        """Returns the bounds, widened by so many standard errors of the integration."""
        above = max(self.high - self.pf, Z95 * self.misclassified if self.cov else 0)
        below, above = (math.hypot(side, errors * self.se) for side in (self.pf - self.low, above))
        return max(self.pf - below, 0), min(self.pf + above, 1)

    def crashes_matter(self, target_cov: float) -> bool:
        return self.may_crash > max(CRASHES_MATTER * target_cov * self.pf, NEGLIGIBLE_PF)

    def crashes_are_open(self, target_cov: float) -> bool:
        """Says whether further calls could still show that the crashes do not matter."""
        return self.crashes_matter(target_cov) and self.will_crash < CRASHES_MATTER * target_cov * self.pf / 2


class SliceIntegrator:
    """With a `mode`, it integrates that one alone."""

    def __init__(self, emulator: Emulator, crashes: CrashRegion, invalid: str, where: Slice, mode: int | None = None):
        self._emulator, self._crashes, self._invalid, self.where = emulator, crashes, invalid, where
        self._coherence = 1.0
        self._tree = emulator.logic.tree(mode)

    def _with_crashes(self, z: Array, valid: Array) -> Array:
        return np.maximum(z, -valid) if self._invalid == "safe" else np.minimum(z, valid)

    def _sides(self, u: Array) -> Array:
        """Returns how surely each point is safe, by the surrogate's error and by the noise, and how surely valid."""
        mean, sd, noise = self._emulator.margins(u, self.where)
        valid = self._crashes.z(u, np.array(self.where.at))
        return np.array([margin_of(self._tree, mean / sd), margin_of(self._tree, mean / noise), valid])

    def own_z(self, u: Array) -> Array:
        """Returns how surely each point is safe, if the solver does not crash there."""
        return self._emulator.z(u, self.where)

    def surely_safe(self, u: Array) -> Array:
        """Returns how surely each point counts as safe, allowing for errors that cancel, and for crashes."""
        own, _, valid = self._sides(u)
        return self._with_crashes(own / self._coherence, valid)

    def harmless(self, u: Array) -> Array:
        """Returns how surely each point is both safe and valid."""
        return np.minimum(self.own_z(u), self._crashes.z(u, np.array(self.where.at)))

    def design_points(self) -> Array:
        """Returns roughly those of the regions that hold the probability."""
        u = walked(lambda u: margin_of(self._tree, self._emulator.margins(u, self.where).mean), self.proposal.means)
        distances = np.linalg.norm(u, axis=1)
        return np.asarray(u[distances <= distances.min() + STRAY.known_within])

    def _pessimistic(self, u: Array) -> Array:
        mean, sd, _ = self._emulator.margins(u, self.where)
        return margin_of(self._tree, mean, Z95 * sd)

    def _walked(self, starts: Array) -> Array:
        """Walks from the starts to design points of the whole, and from the origin to one for each way to fail."""
        ways = ways_to_fail(self._tree)

        def margin(u: Array) -> Array:
            mean, sd = (
                each.reshape(len(each), len(ways) + len(starts), -1)
                for each in self._emulator.margins(u, self.where)[:2]
            )
            own = [
                np.max([sign * mean[part, at] - Z95 * sd[part, at] for part, sign in way], axis=0)
                for at, way in enumerate(ways)
            ]
            return np.vstack([own, margin_of(self._tree, mean, Z95 * sd)[len(ways) :]]).ravel()

        return walked(margin, np.vstack([np.zeros((len(ways), starts.shape[1])), starts]))

    def adapt(self, rng: np.random.Generator, proposal: Normals) -> Integral:
        """Returns a quick integral, and leaves its `draw` and a better `proposal`."""
        seen, sides = self._emulator.seen, []
        failures = seen.u[value_of(self._tree, seen.parts.T) <= self.where.limit]
        self._anchors = anchored(self._pessimistic, self._walked(walking_starts(rng, self._pessimistic, failures)))

        def z(u: Array) -> Array:
            sides.append(self._sides(u))
            return self._with_crashes(sides[-1][0], sides[-1][2])

        self.proposal, draw = adapted(rng, z, proposal, self._anchors)
        self.draw: Draw = draw
        self.z_of_surrogate = sides[-1][0]
        self._coherence = self._coherent_share(rng)
        return self._integral(np.exp(draw.log_weights), sides[-1])

    def drawn(self, rng: np.random.Generator, samples: int) -> tuple[Array, Array]:
        """Returns fresh samples of the adapted proposal, with their log weights."""
        return self.proposal.beside(self._anchors).draw(rng, samples)

    def over(self, u: Array, weights: Array) -> Integral:
        return self._integral(weights, self._sides(u))

    def _coherent_share(self, rng: np.random.Generator) -> float:
        """Returns the share of the standard deviations by which the whole limit state may be off at once."""
        logs = self.draw.log_weights + log_ndtr(-np.minimum(np.abs(self.z_of_surrogate), 1e6))
        u = self.draw.u[resampled(rng, np.exp(logs - logs.max()), COHERENCE.points)]
        at = np.tile(np.array(self.where.at), (len(u), 1))
        correlation, _ = self._emulator.correlation(u, at, self._emulator.governing_at(u, self.where))
        return float(np.clip(COHERENCE.margin * np.sqrt(max(correlation.mean(), 0)), COHERENCE.least, 1))

    def precise(self, rng: np.random.Generator, target_cov: float) -> Integral:
        """Draws afresh from the adapted proposal, until the error of integration is small beside the target."""
        weights, sides = [], []
        for count in range(1, FINAL.most + 1):
            u, log_weights = self.drawn(rng, FINAL.batch)
            weights.append(np.exp(log_weights))
            sides.append(self._sides(u))
            found = self._integral(np.concatenate(weights) / count, np.hstack(sides))
            room = math.sqrt(max(target_cov**2 - found.cov**2, 0))
            aim = FINAL.share_of_target * max(target_cov, min(found.cov, 1))
            allowed = aim if count < FINAL.patience else max(aim, min(room, FINAL.at_most * target_cov))
            if count >= FINAL.fewest and (found.se <= allowed * max(found.pf, NEGLIGIBLE_PF) or not found.pf):
                break
        return found

    def _integral(self, weights: Array, sides: Array) -> Integral:
        own, by_noise, valid = sides
        z = self._with_crashes(own / self._coherence, valid)
        # Where failure is the rule, its complement is the smaller sum, and so the more accurate one.
        mostly = weights @ (z <= 0) > 0.5

        def share(failing: NDArray[Any]) -> float:
            return float(np.clip(1 - weights @ (1 - failing) if mostly else weights @ failing, 0, 1))

        pf, low, high = (share((z <= edge) * 1.0) for edge in (0, -Z95, Z95))
        # Noise, and errors that cancel, both make failure a little more common than the smooth mean says.
        crashed = np.where(valid > 0, np.inf, -np.inf)
        shifts = [share(ndtr(-self._with_crashes(each, crashed))) - pf for each in (by_noise, own)]
        terms = weights * ((z <= 0) != mostly)
        return Integral(
            pf,
            max(min(low + min(shifts[0], 0), pf + min(shifts[1], 0)), 0),
            min(max(high + max(shifts[0], 0), pf + max(shifts[1], 0)), 1),
            max(float(weights @ ndtr(-np.abs(z))), abs(shifts[1])),
            float(weights @ (valid < Z95)),
            float(weights @ (valid <= -Z95)),
            share((np.maximum(own, -valid) <= -Z95) * 1.0),
            float(terms.std() * np.sqrt(len(terms))),
        )
