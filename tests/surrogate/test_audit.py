"""Failures that the first calls do not lead to are found, or the result is not `ok`."""

import numpy as np
import pytest
from scipy.special import ndtr

from relstudy.algorithms.surrogate import tuning
from relstudy.algorithms.surrogate.audit import Audit
from tests.problems import SWITCHED
from tests.surrogate.common import PLANE_PF, assert_ok, box, learn, plane


def two_modes(seed, variables):
    """The second mode is ten times steeper, is at right angles to the first, and depends on so many of 15 variables."""
    rng, steep = np.random.default_rng(seed), np.zeros(15)
    steep[:variables] = rng.standard_normal(variables)
    steep /= np.linalg.norm(steep)
    first = 1 - steep * steep.sum()
    return box(15, lambda x: np.minimum(3.5 - first @ x / np.linalg.norm(first), 10 * (3.5 - steep @ x)))


def misleads(found, truth):
    return found.status == "ok" and not found.holds(truth)


@pytest.mark.parametrize("variables", [1, 3, 15])
def test_a_steep_second_mode_is_right_or_flagged(variables):
    assert not any(
        misleads(learn(two_modes(seed, variables), seed, max_evals=150), 2 * ndtr(-3.5)) for seed in range(2)
    )


def test_without_the_audit_it_is_missed(monkeypatch):
    monkeypatch.setattr(Audit, "calls", lambda audit, most: np.empty((0, 15)))
    monkeypatch.setattr(tuning.AUDIT, "least_share", 0)
    assert any(misleads(learn(two_modes(seed, 15), seed, max_evals=150), 2 * ndtr(-3.5)) for seed in range(2))


def test_a_pursuit_finds_the_mode_and_the_message_says_where():
    found = learn(two_modes(0, 15))
    assert found.pf > 1.4 * ndtr(-3.5)  # the first mode alone would give 1
    assert found.status == "unreliable" and "steep further mode, at x[0] =" in found.message


def test_a_mode_that_needs_two_conditions_at_once():
    tables = box(8, lambda x: plane(x) - 4 * (x[4] > 1.9) * (x[6] < -1.9))
    truth = PLANE_PF + ndtr(-1.9) ** 2 * ndtr(1)
    assert not any(misleads(learn(tables, seed, max_evals=80), truth) for seed in range(4))


def test_failure_that_ends_again_behind_the_limit_state():
    tables = box(4, lambda x: np.where(plane(x) < -0.12, 1, plane(x)))
    assert not misleads(learn(tables, max_evals=60), PLANE_PF - ndtr(-3.12))


def test_calls_inside_the_failure_region_meet_its_crashes(monkeypatch):
    def misled():
        tables = box(4, lambda x: np.where((plane(x) < -0.2) & (plane(x) > -1), np.nan, plane(x)), invalid="safe")
        truth = PLANE_PF - ndtr(-3.2) + ndtr(-4)
        return sum(misleads(learn(tables, seed, max_evals=50), truth) for seed in range(4))

    assert not misled()
    monkeypatch.setattr(tuning.INSIDE, "after_a_crash", 0)
    assert misled()


def test_the_audit_is_complete_before_ok():
    found = learn(box(12, plane))
    assert_ok(found, PLANE_PF)
    assert found.extras["audited_share"] >= tuning.AUDIT.share - 0.01
    short = learn(box(12, plane), max_evals=found.n_evals - 1)
    assert short.status == "unreliable" and "too few to audit" in short.message


def test_an_audit_that_cannot_finish_is_no_ok(monkeypatch):
    monkeypatch.setattr(tuning.HEMMED_IN, "most_calls", 1)
    found = learn(box(12, plane))
    assert found.status == "unreliable" and "the audit rules out further modes in only" in found.message


def test_many_discrete_variables_are_not_vouched_for():
    found = learn(SWITCHED["five-barriers"].tables, max_evals=60)
    assert found.status != "ok" and "discrete variables" in found.message


def test_comparisons_that_cannot_be_followed_are_not_vouched_for():
    tables = box(12, plane) | {"model": {"g": "3 - x[0] - sum(x > 2.5)"}}
    assert "more comparisons than the surrogate can follow" in learn(tables, max_evals=40).message
