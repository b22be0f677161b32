"""relstudy's own dynamic models cover a duration with a whole number of time steps."""

import math

MOST_STEPS = 1_000_000
DECIMALS = 6
"""A count of steps is rounded to so many decimals first, so that a rounding error adds no step."""


def steps_in(duration: float, dt: float) -> int:
    return max(math.ceil(round(duration / dt, DECIMALS)), 1)
