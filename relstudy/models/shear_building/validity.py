"""`faults` says which buildings can be stepped through time.

The kernel compiles it, and a study's check runs it as plain Python.
"""

import math

import numpy as np
from numpy.typing import NDArray

from relstudy.problem import Array

PROPERTIES = ("mass", "stiffness", "hardening", "yield_drift", "damping")
"""These lie along the first axis of `properties`, which is `(5, storeys, n)`."""

FAULTS = (
    "",
    "a storey's mass or stiffness is not positive; use a distribution that cannot go below 0, such as lognormal",
    "a storey's yield_drift or damping is negative; use a distribution that cannot go below 0, such as lognormal",
    "dt is unstable for this building; lower model.shear_building.dt",
)
UNSTABLE = 3


def faults(properties: Array, dt: float) -> NDArray[np.int8]:
    """Returns for each sample an index into `FAULTS`, which is 0 if it is valid.

    A step is stable if `4M − 4·dt·C − dt²·K` is positive definite, with the elastic stiffness K. The matrix is
    tridiagonal, so its pivots follow one from another, from the roof down.
    """
    found = np.zeros(properties.shape[2], np.int8)
    for sample in range(len(found)):
        above = 0.0
        for storey in range(properties.shape[1] - 1, -1, -1):
            mass, stiffness, hardening, yield_drift, damping = properties[:, storey, sample]
            elastic = stiffness + hardening
            if not (mass > 0 and stiffness > 0 and elastic > 0):
                found[sample] = 1
                break
            if not (yield_drift >= 0 and damping >= 0):
                found[sample] = 2
                break
            link = dt * (8 * damping * math.sqrt(mass * elastic) + dt * elastic)
            pivot = 4 * mass - link - above
            if not pivot > 0:
                found[sample] = UNSTABLE
            above = link + link**2 / pivot if pivot > 0 else 0.0
    return found
