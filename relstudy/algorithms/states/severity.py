"""A few calls tell which states act alike, and roughly how bad each is. Pilot analyses put that on the scale of β."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.special import ndtr, ndtri

from relstudy.algorithms.design_points.geometry import FARTHEST, fixed_normals
from relstudy.algorithms.modes.rows import RowReader
from relstudy.algorithms.states.tuning import PILOTS, PROBES
from relstudy.algorithms.states.variables import DiscreteVariables
from relstudy.algorithms.states.view import GivenStates
from relstudy.algorithms.views import within
from relstudy.estimate import Estimate, Status
from relstudy.gates import system_g
from relstudy.plan import Steps, evaluate
from relstudy.problem import Array, Indices, Problem

Pilot: TypeAlias = Callable[[Problem], Steps[Estimate]]
"""A pilot analyses one state. Its `pf` is NaN if it cannot."""

_ROUND_NUMBERS = 2**21


@dataclass
class Kind:
    """States of one kind give the same values at all probes."""

    state: Indices  # the first that was met
    rough: float  # β, as if each mode were a plane through the probes
    at_medians: float  # g
    flat: bool  # If true, g is the same at all probes.
    pilot: Estimate | None = None

    @property
    def band(self) -> int:
        return int(min(max(self.rough, PILOTS.lowest), PILOTS.highest) // PILOTS.band)

    @property
    def beta(self) -> float:
        """This is the pilot's index, or NaN."""
        if self.pilot is None:
            return math.nan
        beta = -ndtri(self.pilot.pf) if math.isnan(self.pilot.beta) else self.pilot.beta
        return float(np.clip(beta, -FARTHEST, FARTHEST))


class Severity:
    """This keeps what is known of the states. It judges them at the problem's lowest limit."""

    def __init__(self, problem: Problem, variables: DiscreteVariables, pilot: Pilot) -> None:
        self.problem, self.variables, self._pilot = problem, variables, pilot
        self.kinds: list[Kind] = []
        self._by_state: dict[bytes, int] = {}
        self._by_values: dict[bytes, int] = {}
        self._limit, dim = min(problem.limits), variables.conditioning.dim
        sds = PROBES.sds[1::2] if variables.count > PROBES.many_states else PROBES.sds
        self._sds = np.array(sds if dim else ())
        outward = fixed_normals("states", dim, len(self._sds)) * self._sds
        self._probes = np.hstack([np.zeros((dim, 1)), outward, -outward])
        self._rows = RowReader(problem)

    @property
    def calls_per_state(self) -> int:
        return int(self._probes.shape[1])

    def kinds_of(self, states: Indices) -> Steps[Indices]:
        """Probes those of the states `(groups, n)` that are new, and returns each one's position in `kinds`."""
        names = [state.tobytes() for state in states.T]
        new = list({name: at for at, name in enumerate(names) if name not in self._by_state}.values())
        size = max(_ROUND_NUMBERS // (self.problem.dim * self.calls_per_state), 1)
        for part in (new[at : at + size] for at in range(0, len(new), size)):
            g, rows, digests = yield from self._probe(states[:, part])
            for at, own, values, more, rough in zip(part, g, rows, digests, self._rough(rows), strict=True):
                kind = self._by_values.setdefault(values.tobytes() + more.tobytes(), len(self.kinds))
                self._by_state[names[at]] = kind
                if kind == len(self.kinds):
                    self.kinds.append(Kind(states[:, at], float(rough), float(own[0]), bool((own == own[0]).all())))
        return np.array([self._by_state[name] for name in names], np.intp)

    def analyse(self, kind: Kind) -> Steps[None]:
        """Runs the pilot. Where nothing is left random, or `g` is flat and it finds nothing, the medians settle it."""
        conditioning = self.variables.conditioning
        view = GivenStates(conditioning, self.variables.intervals(kind.state[:, None]), np.empty(0), self._limit)
        kind.pilot = (yield from within(view, self._pilot(view.of(self.problem)))) if conditioning.dim else Estimate()
        if kind.flat and math.isnan(kind.pilot.pf):
            kind.pilot = Estimate(float(kind.at_medians <= self._limit))
            if self.is_invalid(kind):
                advice = 'Mend the model, or say what that means: invalid = "failure" or "safe".'
                kind.pilot = kind.pilot.flagged(
                    Status.UNRELIABLE, f"The model is invalid, which counts as failure. {advice}"
                )

    def is_invalid(self, kind: Kind) -> bool:
        return kind.at_medians == -math.inf and self.problem.model.invalid == "bounds"

    def calibrate(self, kinds: Indices, weights: Array) -> Steps[None]:
        """Gives a pilot to the likeliest of these kinds, and then to one of each band that has none."""
        totals = np.bincount(kinds, weights, len(self.kinds))
        bands = [kind.band for kind in self.kinds if kind.pilot]
        known = self.known_pf(kinds, weights)
        for at in np.argsort(-totals, kind="stable")[: np.count_nonzero(totals)]:
            kind = self.kinds[at]
            if totals[at] <= PILOTS.negligible * known:
                return
            if not kind.pilot and (len(bands) < PILOTS.kinds or kind.band not in bands):
                yield from self.analyse(kind)
                bands.append(kind.band)
                known = self.known_pf(kinds, weights)

    def betas(self) -> Array:
        """Returns each kind's index: its pilot's, or else its rough one, corrected as those of its neighbours were."""
        rough = np.clip([kind.rough for kind in self.kinds], -FARTHEST, FARTHEST)
        own = np.array([kind.beta for kind in self.kinds])
        if not self.variables.conditioning.dim:
            return np.array([-FARTHEST if kind.at_medians <= self._limit else FARTHEST for kind in self.kinds])
        if not len(known := np.flatnonzero(np.isfinite(own) & (abs(own) < FARTHEST))):
            return np.where(np.isnan(own), rough, own)
        known = known[np.argsort(rough[known])]
        return np.where(np.isnan(own), rough + np.interp(rough, rough[known], (own - rough)[known]), own)

    def known_pf(self, kinds: Indices, weights: Array) -> float:
        """Returns about what these states add to `pf`, leaving out the bands in which no pilot has succeeded."""
        bands = {kind.band for kind in self.kinds if not math.isnan(kind.beta)}
        known = np.array([kind.band in bands and not (kind.pilot and math.isnan(kind.beta)) for kind in self.kinds])
        return float(weights @ (known * ndtr(-self.betas()))[kinds])

    def _probe(self, states: Indices) -> Steps[tuple[Array, ...]]:
        """Returns for each state `g` at the probes, each mode less the limit, and the digests of the branches."""
        problem, count, each = self.problem, states.shape[1], self.calls_per_state
        intervals = np.repeat(self.variables.intervals(states), each, axis=1)
        u = self.variables.conditioning.latent(np.tile(self._probes, count), intervals)
        if each > 1 and problem.model.has_switches:
            # g alone would hide what a state does to the modes that do not govern, and to branches that no probe takes.
            rows, digests = yield from self._rows.at(u, each)
            g = system_g(problem.model.system, rows) if len(rows) > 1 else rows[0]
        else:
            batch = yield from evaluate(problem, u, searching=each > 1)
            g, rows = batch.g, batch.g[None] if batch.modes is None else batch.modes
            digests = np.zeros((1, len(g)))
        by_state = (values.reshape(-1, count, each).swapaxes(0, 1) for values in (rows - self._limit, digests))
        return g.reshape(count, each), *by_state

    @np.errstate(all="ignore")
    def _rough(self, rows: Array) -> Array:
        pairs = len(self._sds)
        slopes = np.ma.masked_invalid((rows[..., 1 : 1 + pairs] - rows[..., 1 + pairs :]) / (2 * self._sds))
        scatter = np.sqrt(np.ma.filled((slopes**2).mean(axis=-1), 0)) if pairs else 0
        betas = np.nan_to_num(rows[..., 0] / np.where(scatter, scatter, 1e-6), posinf=1e12, neginf=-1e12)
        return system_g(self.problem.model.system, betas.T) if betas.shape[1] > 1 else betas[:, 0]
