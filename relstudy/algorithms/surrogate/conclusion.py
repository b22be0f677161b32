"""When the calls have ended, a job integrates each slice precisely, and reads the design point off the surrogate."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from relstudy.algorithms.cut_sets.patterns import FailurePatterns
from relstudy.algorithms.design_points.find import search_one
from relstudy.algorithms.surrogate.audit import Audit
from relstudy.algorithms.surrogate.crashes import CrashRegion
from relstudy.algorithms.surrogate.emulator import Emulator, Observations, Slice
from relstudy.algorithms.surrogate.integration import Normals
from relstudy.algorithms.surrogate.logic import margin_of
from relstudy.algorithms.surrogate.probability import Integral, SliceIntegrator
from relstudy.algorithms.surrogate.refinement import Fit, SliceState
from relstudy.algorithms.surrogate.tuning import CLIFF, MODE_COV, PATTERN_SAMPLES
from relstudy.gates import Gate, system_g
from relstudy.keys import keyed
from relstudy.plan import Computing, answered
from relstudy.problem import Array, Problem, discrete_latents
from relstudy.streams import Stream


class Conclusion(NamedTuple):
    integral: Integral
    inflation: float
    audited: float
    """Safe calls have ruled out a further mode in this share of the directions."""
    cliff: Array | None
    """This is the design point of a steep mode that shares its process with another, if there is one."""
    scattered: list[int]
    mode_pfs: Array | None
    design_point: Array | None
    normal: Array | None
    design_points: int
    patterns: Array | None = None
    """A system that is a formula has the patterns of its failures here, as the tail of a row."""

    @classmethod
    def read(cls, stored: list[Any]) -> "Conclusion":
        return cls(Integral(*stored[0]), *stored[1:])


@keyed("Conclude", "seen", "where", "fit", "state", "target_cov", "stream", algorithm="surrogate")
@dataclass(frozen=True)
class Conclude(Computing):
    seen: Observations
    where: Slice
    fit: Fit
    state: SliceState | None
    target_cov: float
    stream: Stream

    def adapted(self, problem: Problem) -> tuple[np.random.Generator, Emulator, CrashRegion, SliceIntegrator]:
        rng, emulator = self.stream.generator(), self.fit.emulator(problem, self.seen)
        crashes = CrashRegion(problem.space, emulator, self.seen)
        integrator = SliceIntegrator(emulator, crashes, problem.model.invalid, self.where)
        integrator.adapt(rng, Normals(*self.state.proposal) if self.state else Normals.standard(problem.dim))
        return rng, emulator, crashes, integrator

    def run(self, problem: Problem) -> Conclusion:
        rng, emulator, crashes, integrator = self.adapted(problem)
        found = integrator.precise(rng, self.target_cov)
        mode_pfs = None
        if problem.model.modes:
            mode_pfs = np.full(len(problem.model.modes), np.nan)
            for mode in range(len(mode_pfs)):
                alone = SliceIntegrator(emulator, crashes, problem.model.invalid, self.where, mode)
                alone.adapt(rng, Normals.standard(problem.dim))
                if (own := alone.precise(rng, MODE_COV)).cov <= MODE_COV:
                    mode_pfs[mode] = own.pf
        audited = Audit(rng, problem.space, integrator, found.pf, self.seen).share
        return Conclusion(
            found,
            emulator.inflation,
            audited,
            self._cliff(emulator, integrator),
            crashes.scattered.tolist(),
            mode_pfs,
            *self._design_point(problem, emulator, integrator),
            self._patterns(problem, emulator, integrator, rng),
        )

    def _patterns(
        self, problem: Problem, emulator: Emulator, integrator: SliceIntegrator, rng: np.random.Generator
    ) -> Array | None:
        if not isinstance(gate := problem.model.system, Gate):
            return None
        u, log_weights = integrator.drawn(rng, PATTERN_SAMPLES)
        parts = emulator.margins(u, self.where).mean
        modes = np.array([margin_of(tree, parts) for tree in emulator.logic.modes])
        weights = np.exp(log_weights - log_weights.max()) * (system_g(gate, modes) <= 0)
        return FailurePatterns(modes <= 0, weights, weights**2).as_tail()

    def _cliff(self, emulator: Emulator, integrator: SliceIntegrator) -> Array | None:
        points, at = integrator.design_points(), np.array(self.where.at)
        if points.shape[1] < CLIFF.from_variables:
            return None
        parts, units = emulator.governing_at(points, self.where), points / np.linalg.norm(points, axis=1, keepdims=True)
        shared = ((units @ units.T < CLIFF.apart) & (parts[:, None] == parts)).any(axis=1)
        origin, before, after = (
            emulator.parts(scale * points, at)[parts, range(len(parts))] for scale in (0, 0.95, 1.05)
        )
        steep = shared & (np.abs(before - after) / 0.1 > CLIFF.steeper * np.abs(origin - (before + after) / 2))
        return points[steep.argmax()] if steep.any() else None

    def _design_point(
        self, problem: Problem, emulator: Emulator, integrator: SliceIntegrator
    ) -> tuple[Array | None, Array | None, int]:
        """Discrete variables are held in the state of the likeliest failure."""
        draw = integrator.draw
        if not (draw.z <= 0).any():
            return None, None, 0
        likeliest = draw.u[np.where(draw.z <= 0, (draw.u**2).sum(axis=1), np.inf).argmin()]
        held = discrete_latents(problem.space)
        if held.all():
            return None, None, 0

        def whole(free: Array, rest: Array) -> Array:
            u = np.tile(rest, (free.shape[1], 1))
            u[:, ~held] = free.T
            return u

        def margin(free: Array) -> Array:
            return margin_of(emulator.logic.tree(), emulator.margins(whole(free, likeliest), self.where).mean)

        points = answered(search_one(int((~held).sum()), 1e-3, thorough=True), margin).points
        if not points:
            return None, None, 0
        return whole(points[0].u[:, None], likeliest)[0], whole(points[0].alpha[:, None], 0 * likeliest)[0], len(points)
