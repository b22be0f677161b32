import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr, ndtri

from relstudy.algorithms.second_order import paraboloid_beta
from tests.estimators.common import standard
from tests.harness import estimate
from tests.problems import BENCHMARKS, PITFALLS


@pytest.mark.parametrize("beta", [-6, -0.5, 0, 2, 5, 12])
@pytest.mark.parametrize("kappa", [-2, -0.2, 1e-9, 0.3, 20])
def test_paraboloid_against_quadrature(beta, kappa):
    def side(sign):
        def integrand(v):
            return ndtr(sign * (beta + kappa * v**2 / 2)) * math.exp(-(v**2) / 2)

        return quad(integrand, 0, 20, points=[0.1, 1, 3, 6, 10], epsabs=0)[0] * math.sqrt(2 / math.pi)

    expected = -ndtri(side(-1)) if side(-1) < 0.5 else ndtri(side(1))
    assert paraboloid_beta(beta, np.array([kappa])) == pytest.approx(expected, abs=1e-5)


def test_parabola_with_the_textbook_formulas_beside_it():
    found = estimate(BENCHMARKS["RP22"].tables, "sorm")
    assert found.status == "approximate"
    assert found.pf == pytest.approx(BENCHMARKS["RP22"].pf, rel=1e-4)
    assert found.extras["curvature"] == pytest.approx([0.4], abs=1e-4)
    assert found.extras["pf_form"] == pytest.approx(ndtr(-2.5))
    assert found.extras["pf_breitung"] == pytest.approx(ndtr(-2.5) / math.sqrt(2), rel=1e-4)
    assert found.extras["pf_hohenbichler"] == pytest.approx(ndtr(-2.5) / math.sqrt(1 + 0.4 * 2.822745), rel=1e-4)


def test_curvatures_do_not_depend_on_the_axes():
    found = estimate(standard("5*(3 - x[2] + 0.1*(x[0] + x[1])**2 - 0.02*(x[0] - x[1])**2)", 3), "sorm")
    assert found.extras["curvature"] == pytest.approx([-0.08, 0.4], abs=1e-4)


@pytest.mark.parametrize(
    "name", ["RP8", "RP38", "RP63", "RP75", "RP111", "four-branch", "damped-oscillator-21.5", "adk-short-column"]
)
def test_smooth_benchmarks(name):
    found, truth = estimate(BENCHMARKS[name].tables, "sorm"), BENCHMARKS[name].pf
    assert found.pf == pytest.approx(truth, rel=0.05)
    assert abs(found.pf - truth) < abs(found.extras["pf_form"] - truth)


@pytest.mark.parametrize("name", ["negative-beta", "far-tail", "vector-sum", "correlation-near-1"])
def test_a_plane_needs_no_correction(name):
    assert estimate(PITFALLS[name].tables, "sorm").beta == pytest.approx(PITFALLS[name].beta_form, abs=1e-4)


def test_swapping_the_sides_gives_the_complement():
    safe, failing = (estimate(standard(f"{sign}(2 - x[0] + 0.1*x[1]**2)"), "sorm") for sign in "+-")
    assert failing.beta == pytest.approx(-safe.beta)
    assert failing.extras["pf_breitung"] == pytest.approx(1 - safe.extras["pf_breitung"])


def test_a_saddle_between_two_design_points_is_not_counted_again():
    found = estimate(standard("3 - x[1] - 0.5*x[0]**2"), "sorm")
    assert found.beta == pytest.approx(paraboloid_beta(3, np.array([-1.0])), abs=0.03)


@pytest.mark.parametrize("tables", [BENCHMARKS["RP25"].tables, standard("abs(x[0]) - x[1]")])
def test_a_kink_has_no_curvature(tables):
    found = estimate(tables, "sorm")
    assert found.status == "unreliable"
    assert found.pf == found.extras["pf_form"]


def test_each_mode_is_corrected_by_itself():
    modes = {"curved": "2.5 - x[0] + 0.2*x[1]**2", "flat": "3 - x[2]"}
    found = estimate(standard(modes, 3, system="series"), "sorm")
    each = np.array([BENCHMARKS["RP22"].pf, ndtr(-3)])
    assert found.extras["mode_pf"] == pytest.approx(each, rel=1e-4)
    assert found.pf == pytest.approx(1 - np.prod(1 - each), rel=1e-4)


def test_no_design_point():
    assert estimate(standard("1 + x[0]**2"), "sorm").status == "not_converged"
