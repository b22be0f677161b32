"""FORM and SORM hand on their planes as their failures."""

from collections.abc import Sequence

import numpy as np

from relstudy.algorithms.cut_sets import listing
from relstudy.algorithms.failures import KEY, Failures, GivenPlanes, Planes
from relstudy.algorithms.first_order import Approximation
from relstudy.estimate import Estimate
from relstudy.gates import Gate, as_gate
from relstudy.plan import Array, Problem


def with_planes(problem: Problem, estimate: Estimate, parts: Sequence[Approximation]) -> Estimate:
    """There is a part for each mode. One without a design point stays as it is at the origin."""
    if not problem.sensitivities or np.isnan(estimate.pf):
        return estimate
    settled = {mode: part.design.origin_fails for mode, part in enumerate(parts) if not part.design.points}
    if not isinstance(gate := listing.given(as_gate(problem.model.system, len(parts)), settled), Gate):
        return estimate
    planes: list[tuple[Array, float, Array]] = []
    of_mode = {}
    for mode in dict.fromkeys(gate.leaves()):
        own = parts[mode].planes or [(parts[mode].design.points[0], parts[mode].beta)]
        least = len(own) if parts[mode].design.origin_fails else 1
        of_mode[mode] = Gate(least, tuple(range(len(planes), len(planes) + len(own))))
        planes += [(point.alpha, beta, point.u) for point, beta in own]
    whole = gate.fold(of_mode.__getitem__, lambda least, inputs: Gate(least, tuple(inputs)))
    alphas, betas, points = map(np.array, zip(*planes, strict=True))
    given = GivenPlanes(Planes(alphas, betas, points, whole))
    return estimate.adding(**{KEY: Failures(problem.space, estimate.pf, planes=(given,))})
