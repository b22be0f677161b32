"""A solver that crashes: far away, where it matters, and at random."""

import numpy as np
import pytest
from scipy.special import ndtr

from relstudy.runner.work import AllInvalid
from tests.surrogate.common import PLANE_PF, assert_ok, box, learn, plane


def crashing(where, invalid="bounds", dim=6):
    return box(dim, lambda x: np.where(where(x), np.nan, plane(x)), invalid=invalid)


@pytest.mark.parametrize("invalid", ["bounds", "failure", "safe"])
@pytest.mark.parametrize("where", [lambda x: (x**2).sum(axis=0) > 42, lambda x: x[2:].sum(axis=0) / 2 > 5])
def test_crashes_far_out_spoil_nothing(where, invalid):
    found = learn(crashing(where, invalid))
    assert_ok(found, PLANE_PF)
    assert found.n_invalid > 0 and found.n_evals <= 120 and "crashed" in found.message


def test_crashes_that_matter_bound_the_estimate():
    found = learn(crashing(lambda x: x[2] > 3))
    assert found.status == "unreliable" and 'invalid = "failure" or "safe"' in found.message
    assert found.holds(PLANE_PF) and found.holds(2 * PLANE_PF)


@pytest.mark.parametrize(
    ("where", "invalid", "truth"),
    [
        (lambda x: x[2] > 3, "failure", 2 * PLANE_PF),
        (lambda x: x[0] - x[1] + x[2] > 3 * np.sqrt(3), "failure", 2 * PLANE_PF),
        (lambda x: plane(x) < 0.3, "failure", ndtr(-2.7)),
        (lambda x: x[2] > 0.5, "safe", PLANE_PF * ndtr(0.5)),
    ],
)
def test_they_count_as_the_study_says(where, invalid, truth):
    assert_ok(learn(crashing(where, invalid, 3)), truth)


def test_crashes_at_random_are_no_region():
    found = learn(crashing(lambda x: x[0] * 1e6 % 1 > 0.8, dim=2))
    assert found.status == "unreliable" and "at random" in found.message
    assert found.holds(PLANE_PF) and found.holds(0.2)


def test_a_solver_that_only_runs_near_the_middle():
    found = learn(crashing(lambda x: (x**2).sum(axis=0) > 6, "failure", 2))
    assert_ok(found, np.exp(-3))


def test_a_solver_that_never_runs_stops_early():
    with pytest.raises(AllInvalid, match="first 24 samples were all invalid"):
        learn(crashing(lambda x: x[0] < np.inf, dim=2))
