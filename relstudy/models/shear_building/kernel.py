"""The kernel takes central differences in the storeys' drifts, for a tile of samples at a time.

With the shear V of each storey, a floor accelerates by `(V_above − V)/m`, and a drift by the difference between its
floor and the one below. The dashpot's velocity is extrapolated from the last two half steps, so that the scheme is
explicit and of second order.

Samples are the innermost loop, which has no branch, and a tile fits the L1 cache. The fields of a record lie at fixed
offsets, so the compiler can see that they do not overlap, and uses vector instructions.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relstudy.models.shear_building import validity
from relstudy.problem import Array, Indices
from relstudy.system.compiled import compiled

TILE = 32
_VECTOR = 8  # numbers in the widest register
_CONSTANTS = ("gain", "stiffness", "hardening", "yield_drift", "dashpot")
_STATES = ("drift", "increment", "stretch", "shear", "peak")
_STOREY = np.dtype([(name, np.float64, (TILE,)) for name in _CONSTANTS + _STATES])

faults = compiled(validity.faults)


def workspace(storeys: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """Returns a record for each storey and one above them; and a separate record for the roof.

    In the same array, the roof's record would seem to the compiler to overlap the others.
    """
    raw = np.empty((storeys + 2) * _STOREY.itemsize + 64, np.uint8)
    # They start on a cache line, which neither NumPy nor numba ensures.
    records = np.frombuffer(raw, _STOREY, storeys + 2, -raw.ctypes.data % 64)
    return records[1:], records[:1]


@compiled(fastmath={"contract", "nnan", "nsz"})
def shake(
    properties: Array,
    ground: Array,
    envelope: Array,
    steps: Indices,
    dt: float,
    first: int,
    stack: Any,
    apart: Any,
    peaks: Array,
    trace: Array,
) -> None:
    """Fills `peaks` `(storeys + 1, n)` with those of the drifts and the roof, for the tile that starts at `first`.

    `ground` holds the tile's sums of harmonics, and `steps` how long each sample lasts, in rising order. `stack` and
    `apart` are the `workspace`. Unless it is empty, `trace` `(steps, 2, storeys)` gets the first sample's drifts and
    spring forces.
    """
    storeys, (width, period) = properties.shape[1], ground.shape
    # Spare lanes stay at rest, and cost less than a scalar remainder of three samples.
    lanes = width if width % _VECTOR < 3 else width + -width % _VECTOR
    stack.view(np.float64)[:] = 0.0
    apart.view(np.float64)[:] = 0.0
    for i in range(storeys):
        storey = stack[i]
        for j in range(width):
            mass, stiffness, hardening, yield_drift, damping = properties[:, i, first + j]
            storey.gain[j] = dt**2 / mass
            storey.stiffness[j], storey.hardening[j], storey.yield_drift[j] = stiffness, hardening, yield_drift
            storey.dashpot[j] = 2 * damping * math.sqrt(mass * (stiffness + hardening)) / dt

    # The record above the top storey keeps a shear of 0. In the one apart, `drift` is the roof's displacement, and
    # `increment` is dt² times the acceleration of the floor below the storey in hand.
    roof, ended = apart[0], 0
    for step in range(steps[width - 1]):
        # From rest, the first increment is half of a·dt².
        scale, at = envelope[step] * dt**2 * (1.0 if step else 0.5), step % period
        for j in range(width):
            roof.increment[j] = scale * ground[j, at]
        for i in range(storeys):
            storey, above = stack[i], stack[i + 1]
            for j in range(lanes):
                floor = (above.shear[j] - storey.shear[j]) * storey.gain[j]
                change = floor - roof.increment[j]
                increment = storey.increment[j] + change
                drift = storey.drift[j] + increment
                stretch = min(max(storey.stretch[j] + increment, -storey.yield_drift[j]), storey.yield_drift[j])
                springs = storey.stiffness[j] * stretch + storey.hardening[j] * drift
                storey.shear[j] = springs + storey.dashpot[j] * (increment + 0.5 * change)
                storey.increment[j], storey.drift[j], storey.stretch[j] = increment, drift, stretch
                storey.peak[j] = max(storey.peak[j], abs(drift))
                roof.increment[j] = floor
                roof.drift[j] += drift
        for j in range(lanes):
            roof.peak[j] = max(roof.peak[j], abs(roof.drift[j]))
            roof.drift[j] = 0.0
        for i in range(storeys if len(trace) else 0):
            storey = stack[i]
            trace[step, 0, i] = storey.drift[0]
            trace[step, 1, i] = storey.stiffness[0] * storey.stretch[0] + storey.hardening[0] * storey.drift[0]
        while ended < width and steps[ended] == step + 1:
            for i in range(storeys):
                peaks[i, first + ended] = stack[i].peak[ended]
            peaks[storeys, first + ended] = roof.peak[ended]
            ended += 1
