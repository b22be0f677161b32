"""Checks that `auto` and `cross_entropy` must both pass."""

import math

import pytest

from relstudy.estimate import Status
from tests import harness, running
from tests.problems import PITFALLS, variable


def of_x(g, **model):
    return {"variables": {"x": variable("normal", 0, 1)}, "model": {"g": g, **model}}


def assert_right(found, known):
    assert found.status is Status.OK, found.message
    assert abs(found.pf - known.pf) <= 4 * math.hypot(found.sd, known.pf_se)


class Pitfalls:
    """The inputs that any sampling method must get right. A subclass names the `kind` and its `settings`."""

    def estimate(self, tables):
        return harness.estimate(tables, self.kind, **self.settings)

    def test_everything_fails(self):
        found = self.estimate(PITFALLS["everything-fails"].tables)
        assert (found.status, found.pf, found.high) == (Status.OK, 1, 1)
        assert found.n_evals < 5000

    @pytest.mark.parametrize("g", ["1 + x**2", "exp(x)", "1 + 0*x"])
    def test_a_model_that_never_fails_ends_soon(self, g):
        found = self.estimate(of_x(g))
        assert found.status in (Status.NO_FAILURES, Status.NOT_CONVERGED)
        assert found.pf == 0 < found.high < 0.01
        assert found.message
        assert found.n_evals < 50_000

    @pytest.mark.parametrize(
        "name", ["zero-where-it-fails", "sign-only", "two-sided", "ties", "lesser-mode", "far-tail"]
    )
    def test_awkward_limit_states(self, name):
        assert_right(self.estimate(PITFALLS[name].tables), PITFALLS[name])

    def test_invalid_samples_are_not_taken_for_safe(self):
        found = self.estimate(PITFALLS["invalid-samples"].tables)
        assert found.status is Status.UNRELIABLE
        assert abs(found.pf - 0.040059) < 4 * found.sd
        assert 0.017309 - 5 * found.sd < found.low < 0.017309 + 2 * found.sd
        assert found.n_invalid / found.n_evals == pytest.approx(0.023, abs=0.015)

    @pytest.mark.parametrize(("invalid", "pf"), [("safe", 2.3263e-4), ("failure", 2 * 2.3263e-4)])
    def test_invalid_samples_mean_what_the_study_says(self, invalid, pf):
        found = self.estimate(of_x("3.5 - x + 0*sqrt(x + 3.5)", invalid=invalid))
        assert found.status is Status.OK
        assert abs(found.pf - pf) < 4 * found.sd

    def test_invalid_samples_that_only_scouts_reach_cast_no_doubt(self):
        found = self.estimate(of_x("sign(5 - x) + 0*sqrt(x + 10)"))
        assert found.n_invalid > 0
        assert found.status is Status.OK
        assert abs(found.pf - 2.8665e-7) < 4 * found.sd

    @pytest.mark.repeats
    def test_intervals_hold(self):
        known, runs = PITFALLS["vector-sum"], 100
        found = harness.estimates(known.tables, self.kind, replicates=runs, **self.settings)
        assert all(each.status is Status.OK for each in found)
        assert sum(each.holds(known.pf) for each in found) >= 0.95 * runs - 3 * math.sqrt(0.95 * 0.05 * runs)
        # Nor are they too wide: the errors in standard errors have unit variance.
        squares = sum(((each.pf - known.pf) / each.sd) ** 2 for each in found) / runs
        assert abs(squares - 1) < 3.5 * math.sqrt(2 / runs)


def stored(out, kind, settings, tables):
    """The group that a whole run stores."""
    return running.run(out, sweep=None, methods={kind: settings}, **tables)[kind]
