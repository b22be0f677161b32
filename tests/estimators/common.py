"""The problems and the check that the tests of several methods share."""

from tests.problems import PITFALLS, variable

R_S = {"variables": {"R": variable("normal", 10, 1), "S": variable("normal", 3.975, 1)}, "model": {"g": "R - S"}}
R_S_PF = 1.0206796e-5
VALID_PITFALLS = sorted(set(PITFALLS) - {"invalid-samples", "step-leaves-domain"})
"""The names of those whose model is valid everywhere."""


def standard(g, size=2, **model):
    """A problem in the standard normal vector `x`."""
    return {"variables": {"x": variable("normal", 0, 1, size=size)}, "model": {"g": g, **model}}


def assert_right(found, pf):
    assert found.status == "ok", found.message
    assert abs(found.pf - pf) <= 4 * found.sd
