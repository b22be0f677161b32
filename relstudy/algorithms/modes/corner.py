"""A branch fails where several parts are at most 0 together: its row, and the margin of each switch that it takes.

Each step linearises all of them, and goes to the nearest point beyond those planes. That is the step of Hasofer, Lind,
Rackwitz and Fiessler for a parallel system, and does not depend on the parts' units.
"""

import numpy as np

from relstudy.algorithms.design_points.geometry import nearest_beyond, norm, slanted
from relstudy.algorithms.design_points.local_search import DesignPoint
from relstudy.algorithms.design_points.search import Search
from relstudy.algorithms.modes.tuning import CORNER
from relstudy.problem import Array


def corners(dim: int, step: float) -> Search[list[DesignPoint] | None]:
    """The search is sent `(parts, n)`, the row first. It returns None if its steps do not settle.

    A second start, opposite the first point, finds the other side of a switch such as `abs(x) > 3`.
    """
    points: list[DesignPoint] = []
    start = CORNER.beside * slanted(dim)
    for _ in range(2):
        settled, point = yield from corner_from(start, step, points)
        if not settled and not points:
            return None
        points += [point] if point else []
        start = -(point.u if point else CORNER.opposite / CORNER.beside * start)
    return points


def corner_from(u: Array, step: float, known: list[DesignPoint]) -> Search[tuple[bool, DesignPoint | None]]:
    """Says whether the steps settled. They may settle on no point, if the parts cannot fail together."""
    damping, before = 1.0, np.zeros(len(u))
    for _ in range(CORNER.most_steps):
        values = yield u[:, None] + step * np.eye(len(u), len(u) + 1)
        with np.errstate(all="ignore"):
            g, gradients = values[:, -1], (values[:, :-1] - values[:, -1:]) / step
            slopes = np.linalg.norm(gradients, axis=1)
        # A part that is flat or has no value here may have one where the others lead.
        if not (leading := np.isfinite(slopes) & (slopes > 0)).any():
            return False, None
        normals = -gradients[leading] / slopes[leading, None]
        found = nearest_beyond(normals, normals @ u + g[leading] / slopes[leading])
        if found is None:
            return True, None
        move = found[0] - u
        if any(norm(found[0] - point.u) < CORNER.same for point in known) or min(norm(u), norm(found[0])) > CORNER.far:
            return True, None
        if norm(move) < max(CORNER.settled, step):
            if not norm(u := found[0]) or not (g[~leading] <= 0).all():
                return bool((g[1:][~leading[1:]] <= 0).all()), None  # a flat condition may still be met elsewhere
            row_alone = bool(leading[0] and found[1][0] and found[1].sum() == 1)
            gradient = gradients[0] if row_alone else -u / norm(u)
            return True, DesignPoint(u, u / norm(u), gradient, corner=not row_alone)
        damping *= 0.5 if move @ before < -CORNER.zigzag * norm(before) ** 2 else 1
        u, before = u + move * min(damping, CORNER.longest / norm(move)), move
    return False, None
