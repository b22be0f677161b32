import math

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import ndtr

from tests.estimators.common import R_S, R_S_PF, standard
from tests.harness import estimate, problem
from tests.problems import BENCHMARKS, PITFALLS, variable

NO_DESIGN_POINT = {
    "variables": {"R": {"dist": "uniform", "lower": 2, "upper": 3}, "S": {"dist": "uniform", "lower": 0, "upper": 1}},
    "model": {"g": "R - S"},
}


def test_resistance_minus_load():
    found = estimate(R_S, "form")
    assert found.status == "approximate"
    assert found.beta == pytest.approx(4.260318, abs=1e-6)
    assert found.pf == pytest.approx(R_S_PF, rel=1e-6)
    assert found.extras["design_point"] == pytest.approx([6.9875, 6.9875])
    assert found.extras["alpha"] == pytest.approx([-(0.5**0.5), 0.5**0.5])
    assert found.extras["partial_factor"] == pytest.approx([0.69875, 6.9875 / 3.975])
    assert np.isnan([found.sd, found.low, found.high]).all()
    assert found.n_evals <= 16


def test_partial_factor_refers_to_the_characteristic_value():
    variables = {"R": variable("normal", 10, 1, characteristic=0.05), "S": variable("normal", 0, 1)}
    factors = estimate({**R_S, "variables": variables}, "form").extras["partial_factor"]
    assert factors[0] == pytest.approx(5 / (10 - 1.644854))
    assert math.isnan(factors[1])


@pytest.mark.parametrize("known", [k for k in (PITFALLS | BENCHMARKS).values() if k.beta_form], ids=lambda k: k.name)
def test_known_index(known):
    found = estimate(known.tables, "form")
    assert found.status == "approximate"
    assert found.beta == pytest.approx(known.beta_form, abs=1e-4)


@pytest.mark.parametrize(
    "known", [k for k in PITFALLS.values() if k.section in ("form", "distributions")], ids=lambda k: k.name
)
def test_pitfall_probability(known):
    pf = ndtr(-known.beta_form) if known.name == "flat-at-origin" else known.pf
    assert estimate(known.tables, "form").pf == pytest.approx(pf, rel=2e-4, abs=0)


@pytest.mark.parametrize("known", [k for k in BENCHMARKS.values() if k.name != "RP77"], ids=lambda k: k.name)
def test_benchmark_index_is_the_least_that_a_general_optimiser_finds(known):
    model = problem(known.tables)
    at_origin = model.evaluate(np.zeros((model.dim, 1))).g[0]
    beyond = {"type": "ineq", "fun": lambda u: -model.evaluate(u[:, None]).g[0] / at_origin}
    starts = np.random.default_rng(0).standard_normal((4, model.dim)) * 2 / math.sqrt(model.dim)
    ends = [minimize(lambda u: u @ u, u, jac=lambda u: 2 * u, constraints=beyond, tol=1e-10).x for u in starts]
    least = min(np.linalg.norm(u) for u in ends if beyond["fun"](u) > -1e-6)
    found = estimate(known.tables, "form")
    assert found.status == "approximate"
    assert found.beta == pytest.approx(math.copysign(least, at_origin), abs=1e-3)


def test_a_jump_gives_the_nearest_point_found_but_does_not_converge():
    found = estimate(BENCHMARKS["RP77"].tables, "form")
    assert found.status == "not_converged"
    assert found.beta == pytest.approx(21**0.5, abs=0.05)


@pytest.mark.parametrize(
    "tables", [NO_DESIGN_POINT, *(standard(g) for g in ["1 + x[0]**2", "exp(x[0])", "-exp(x[0])", "1 + 0*x[0]"])]
)
def test_no_design_point_gives_no_number_and_soon(tables):
    found = estimate(tables, "form")
    assert found.status == "not_converged"
    assert "No design point" in found.message
    assert np.isnan([found.pf, found.beta]).all()
    assert found.n_evals < 400


@pytest.mark.parametrize(
    ("g", "size", "beta"),
    [
        ("x[0] - 5000", 1, -5000),
        ("max(3 - x[0], 0)", 1, 3),
        ("min(1, 3.5 - sum(x)/3)", 9, 3.5),
        ("1e-200*(3 - x[0])", 2, 3),
        ("1e200*(3 - x[0])", 2, 3),
        ("exp(20 - 7*x[0]) - 1", 2, 20 / 7),
        ("3 - x[1] - 0.5*x[0]**2", 2, 5**0.5),  # the search from the origin ends on a saddle
        ("3 - x[1] + abs(x[0])", 2, 3),
        ("max(2 - x)", 10, 40**0.5),  # a corner of ten planes that tie
        ("3 - x[0]*x[1]", 30, 6**0.5),
        ("(3 - x[0]) * x[1]/x[1]", 2, 3),  # invalid at the origin, and along the axis
        ("3 - x[0] + 0*sqrt(x[1] + 2)", 2, 3),  # the edge of the invalid inputs is nearer, but is no design point
        ("x[0] - x[1]", 2, 0),
    ],
)
def test_awkward_limit_states(g, size, beta):
    found = estimate(standard(g, size), "form")
    assert found.status == "approximate"
    assert found.beta == pytest.approx(beta, abs=1e-3)


def test_other_design_points_are_named():
    found = estimate(PITFALLS["two-sided"].tables, "form")
    assert found.beta == pytest.approx(4)
    assert found.extras["n_design_points"] == 2
    assert "together they give pf = 6.33e-05" in found.message
    assert "design points" not in estimate(R_S, "form").message


def test_alpha_does_not_depend_on_the_order_of_correlated_variables():
    tables = BENCHMARKS["adk-short-column"].tables
    backwards = {**tables, "variables": dict(reversed(tables["variables"].items()))}
    alpha = estimate(tables, "form").extras["alpha"]
    assert estimate(backwards, "form").extras["alpha"][::-1] == pytest.approx(alpha, abs=1e-3)
    assert list(np.sign(alpha)) == [1, 1, 1, -1]


@pytest.mark.parametrize(("quantum", "settings"), [(1e-6, {}), (1e-4, {}), (1e-2, {}), (1e-3, {"gradient_step": 0.1})])
def test_a_response_with_few_digits_is_not_lost_beside_a_smooth_capacity(quantum, settings):
    tables = standard(f"12 + x[0] - floor(exp(1.5 + 0.2*x[1] + 0.1*x[2])/{quantum} + 0.5)*{quantum}", 3)
    smooth = estimate(standard("12 + x[0] - exp(1.5 + 0.2*x[1] + 0.1*x[2])", 3), "form")
    found = estimate(tables, "form", **settings)
    assert found.status == "approximate"
    assert found.beta == pytest.approx(smooth.beta, abs=1e-3 + quantum)


def test_a_step_too_short_for_the_digits_says_so():
    found = estimate(standard("floor(100*(3 - x[0] - x[1]) + 0.5)"), "form", gradient_step=1e-7)
    assert found.status == "not_converged"
    assert "gradient_step" in found.message


@pytest.mark.parametrize(
    ("system", "betas", "pf"),
    [
        ("series", (3, 3.5), 1 - ndtr(3) * ndtr(3.5)),
        ("series", (-1, 2), 1 - ndtr(-1) * ndtr(2)),
        ("series", (9, 9), 2 * ndtr(-9)),
        ("parallel", (3, 3.5), ndtr(-3) * ndtr(-3.5)),
        ("parallel", (-1, 2), ndtr(1) * ndtr(-2)),
    ],
)
def test_systems_combine_their_modes(system, betas, pf):
    found = estimate(standard({"a": f"{betas[0]} - x[0]", "b": f"1000*({betas[1]} - x[1])"}, system=system), "form")
    assert found.status == "approximate"
    assert found.pf == pytest.approx(pf, rel=1e-4, abs=0)
    assert found.extras["mode_pf"] == pytest.approx(ndtr(-np.array(betas)), rel=1e-6, abs=0)
    assert found.extras["mode_design_point"] == pytest.approx(np.diag(betas), abs=1e-6)


@pytest.mark.parametrize("kind", ["form", "sorm"])
@pytest.mark.parametrize(("tilt", "finding"), [(0, "give pf = 0"), (0.01, "give pf = 0"), (0.2, "misjudge")])
def test_the_planes_of_a_parallel_system_do_not_vouch_for_curved_modes(kind, tilt, finding):
    """These modes fail together with a probability above 1e-7, but their planes meet nowhere, or very far out."""
    modes = {"a": "3 - x[0] - 0.12*x[1]**2", "b": f"x[0] - 0.5 + {tilt}*x[1]"}
    found = estimate(standard(modes, system="parallel"), kind)
    assert found.status == "unreliable" and found.message.startswith(f"The modes' planes {finding}")


def test_over_time_the_advice_names_only_methods_that_serve_it():
    assert "use subset or auto" in estimate(NO_DESIGN_POINT, "form").message
    message = estimate(NO_DESIGN_POINT | {"time": {"periods": 2}}, "form").message
    assert "use auto or mc" in message and "subset" not in message


def test_a_mode_that_never_fails_is_named():
    modes = {"sliding": "3 - x[0]", "uplift": "1 + x[1]**2"}
    series, parallel = (estimate(standard(modes, system=system), "form") for system in ("series", "parallel"))
    assert series.status == parallel.status == "not_converged"
    assert series.message.startswith("Mode uplift: No design point")
    assert series.beta == pytest.approx(3)
    assert math.isnan(parallel.pf)
