import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.integrate import quad
from scipy.special import log_ndtr, ndtr

from relstudy.variables import VariableSettings, build_space
from relstudy.variables.spline import TOLERANCE, Spline

pytestmark = pytest.mark.filterwarnings("error")
GUMBEL = 20 * math.sqrt(6) / math.pi


def space(**table):
    return build_space({"X": VariableSettings.model_validate(table)})


def to_x(table, u):
    return space(**table).to_x(u[None])[0]


def with_moments(dist, peer):
    return {"dist": dist, "mean": float(peer.mean()), "sd": float(peer.std())}, peer


def beta(a, b, lower=0, upper=1):
    table, peer = with_moments("beta", stats.beta(a, b, lower, upper - lower))
    return table | {"lower": lower, "upper": upper}, peer


PEERS = [
    with_moments("normal", stats.norm(3, 2)),
    with_moments("normal", stats.norm(3, 1)),
    with_moments("lognormal", stats.lognorm(0.8, scale=5)),
    with_moments("gumbel", stats.gumbel_r(-100, GUMBEL)),
    with_moments("gumbel_min", stats.gumbel_l(100, GUMBEL)),
    *(with_moments("weibull", stats.weibull_min(shape, scale=7)) for shape in (0.3, 1, 12)),
    *(with_moments("frechet", stats.invweibull(shape, scale=7)) for shape in (2.1, 7)),
    *(with_moments("gamma", stats.gamma(shape, scale=3)) for shape in (0.2, 1, 4, 2500)),
    with_moments("exponential", stats.expon(2, 3)),
    with_moments("uniform", stats.uniform(-1, 4)),
    beta(2, 3),
    beta(0.3, 0.5),
    beta(0.5, 400),
    beta(900, 300, -2, 10),
    ({"dist": "exponential", "mean": 4}, stats.expon(0, 4)),
    ({"dist": "lognormal", "median": 5, "log_sd": 0.8}, stats.lognorm(0.8, scale=5)),
    ({"dist": "lognormal", "median": 5, "log_sd": 0.8, "shift": -2}, stats.lognorm(0.8, -2, 5)),
    ({"dist": "gumbel", "location": 3, "scale": 2}, stats.gumbel_r(3, 2)),
    ({"dist": "gumbel_min", "location": 3, "scale": 2}, stats.gumbel_l(3, 2)),
    ({"dist": "weibull", "scale": 2.776, "shape": 1.471, "shift": 0.8888}, stats.weibull_min(1.471, 0.8888, 2.776)),
    ({"dist": "frechet", "scale": 2, "shape": 3}, stats.invweibull(3, 0, 2)),
    ({"dist": "gamma", "scale": 2, "shape": 3, "shift": 1}, stats.gamma(3, 1, 2)),
    ({"dist": "exponential", "scale": 2}, stats.expon(0, 2)),
    *(({"dist": "gev", "location": 3, "scale": 2, "shape": xi}, stats.genextreme(-xi, 3, 2)) for xi in (-0.2, 0, 0.3)),
    ({"dist": "normal", "mean": -10, "cov": 0.1}, stats.norm(-10, 1)),
    ({"dist": "uniform", "lower": 0, "upper": 2}, stats.uniform(0, 2)),
    *(({"dist": "triangular", "lower": 1, "mode": 1 + 4 * c, "upper": 5}, stats.triang(c, 1, 4)) for c in (0, 0.25, 1)),
    ({"dist": "normal", "mean": 1, "sd": 2, "lower": -1}, stats.truncnorm(-1, np.inf, 1, 2)),
    ({"dist": "normal", "mean": 0, "sd": 1, "lower": 9, "upper": 10}, stats.truncnorm(9, 10)),
    ({"dist": "normal", "mean": 0, "sd": 1, "upper": -12}, stats.truncnorm(-np.inf, -12)),
    ({"dist": "exponential", "mean": 2, "lower": -5, "upper": 6}, stats.truncexpon(3, scale=2)),
    ({"dist": "scipy.stats.t", "params": {"df": 5, "loc": 2}}, stats.t(5, 2)),
    ({"dist": "scipy.stats.rayleigh"}, stats.rayleigh()),
    ({"dist": "scipy.stats.pareto", "params": {"b": 2}, "upper": 10}, stats.truncpareto(2, 10)),
]
each_family = pytest.mark.parametrize(("table", "peer"), PEERS, ids=[table["dist"] for table, _ in PEERS])


@each_family
def test_both_tails_have_the_right_probability(table, peer):
    u = np.linspace(-12, 12, 401)
    x = to_x(table, u)
    # Near a bound the spacing of floats limits any map, so x is also allowed a few roundings.
    slack = 1e-14 * np.maximum(np.abs(x), table.get("mean", 0) * ("lower" in table and table["dist"] == "normal"))
    if table["dist"] in ("triangular", "uniform") or "upper" in table:
        slack += 1e-15 * ((table["dist"] != "beta") | (u > 0))
    if table["dist"].startswith("scipy") and "upper" in table:  # the table's error is that of the whole distribution
        slack += TOLERANCE * peer.support()[1]
    left, right = u <= 0, u >= 0
    for tail, side, inward in ((peer.cdf, left, 1), (peer.sf, right, -1)):
        wanted, step = ndtr(-np.abs(u[side])), inward * slack[side]
        floor = 1e-15 if table["dist"] == "triangular" else 0  # SciPy takes its upper tail as 1 - cdf
        assert (tail(x[side] - step) <= wanted * (1 + 1e-7) + floor).all()
        assert (tail(x[side] + step) >= wanted * (1 - 1e-7) - floor).all()


@each_family
def test_the_way_back_the_mean_and_the_characteristic_value(table, peer):
    variable = space(**table, characteristic=0.05)
    u = np.linspace(-4, 4, 33)[None]
    assert_allclose(variable.to_u(variable.to_x(u)), u, atol=1e-7)
    assert_allclose(variable.mean, peer.mean(), rtol=1e-8)
    assert_allclose(variable.characteristic, peer.ppf(0.05), rtol=1e-8)
    assert_array_equal(space(**table).characteristic, variable.mean)
    lower, upper = peer.support()
    assert not np.isfinite(variable.to_u(np.array([[lower - 1, upper + 1]]))).any()


@each_family
def test_a_wild_step_of_a_search_gives_values_in_order(table, peer):
    x = to_x(table, np.array([-1e6, -100, -39, -20, 0, 20, 39, 100, 1e6]))
    assert (x[1:] >= x[:-1]).all()


@pytest.mark.parametrize("dist", ["lognormal", "gumbel", "gumbel_min", "weibull", "frechet", "gamma"])
def test_the_way_back_holds_far_out(dist):
    variable, u = space(dist=dist, mean=10, sd=2), np.linspace(-35, 35, 57)[None]
    assert_allclose(variable.to_u(variable.to_x(u)), u, atol=1e-8)


@pytest.mark.parametrize("cov", [2e-3, 1e-3, 1e-4])
def test_a_narrow_gamma_keeps_its_lower_tail(cov):
    variable, u = space(dist="gamma", mean=1, cov=cov), np.array([[-5.0]])
    x = variable.to_x(u)

    def density(t):  # of log(x) / cov, up to a factor
        return math.exp((t * cov - math.expm1(t * cov)) / cov**2)

    below = quad(density, -20, math.log(x.item()) / cov, epsabs=0)[0] / quad(density, -20, 20)[0]
    assert below == pytest.approx(ndtr(-5), rel=2e-5)
    assert_allclose(variable.to_u(x), u)


def test_the_exponential_tail_has_no_end():
    u = np.array([8.0, 40.0, 100.0])
    assert_allclose(to_x({"dist": "weibull", "mean": 1, "sd": 1}, u), -log_ndtr(-u), rtol=1e-10)


def test_a_triangle_keeps_its_precision_at_a_mode_on_the_bound():
    u = np.array([-9.0, -12.0])
    assert_allclose(to_x({"dist": "triangular", "lower": 0, "mode": 0, "upper": 2}, u), ndtr(u), rtol=1e-12)
    assert_allclose(to_x({"dist": "triangular", "lower": -2, "mode": 0, "upper": 0}, -u), -ndtr(u), rtol=1e-12)


@pytest.mark.parametrize("cov", [1e-7, 1e-3, 2e-3, 0.1, 0.6])
@pytest.mark.parametrize("dist", ["lognormal", "gumbel", "gumbel_min", "weibull", "frechet", "gamma", "beta"])
def test_the_moments_are_those_given(dist, cov):
    u = np.linspace(-16, 16, 641)
    x, weights = to_x({"dist": dist, "mean": 0.3, "cov": cov}, u), np.exp(-u * u / 2)
    assert np.average(x - 0.3, weights=weights) == pytest.approx(0, abs=1e-6 * cov)
    assert math.sqrt(np.average((x - 0.3) ** 2, weights=weights)) == pytest.approx(0.3 * cov, rel=1e-6)


def test_a_truncated_discrete_variable_keeps_its_bounds():
    u = stats.norm.ppf((np.arange(3000) + 0.5) / 3000)
    x = to_x({"dist": "scipy.stats.poisson", "params": {"mu": 2}, "lower": 1, "upper": 3}, u)
    assert_allclose(np.bincount(x.astype(int)) / 3000, [0, 3 / 8, 3 / 8, 2 / 8], atol=1e-3)


def test_without_a_mean_the_median_stands_in():
    assert space(dist="scipy.stats.cauchy", params={"loc": 3}).mean == [3]
    assert_allclose(space(dist="scipy.stats.cauchy", lower=0).mean, 1)


def test_a_spline_leaves_to_the_exact_map_only_what_it_cannot_fit():
    asked = []

    def kinked(u):
        asked.append(u)
        return np.sinh(u) + np.maximum(u - 0.3, 0)

    spline, u = Spline(kinked), np.linspace(-10, 10, 100_001)
    y, left_over = spline(u), asked[-1]
    assert_allclose(y, kinked(u), rtol=2e-9, atol=2e-9)
    assert ((np.abs(left_over) >= 8.5) | (np.abs(left_over - 0.3) < 0.02)).all()


@pytest.mark.parametrize("side", [1, -1])
def test_a_bound_may_lie_far_out_in_the_tail(side):
    variable = space(dist="normal", mean=0, sd=1, **{"lower" if side > 0 else "upper": 35 * side})
    u = variable.to_u(np.array([[35.2 * side]]))
    assert ndtr(-side * u.item()) == pytest.approx(8.888e-4, rel=1e-4)
    u = np.linspace(-4, 12, 17)[None] * side
    assert_allclose(variable.to_u(variable.to_x(u)), u, atol=1e-6)


@pytest.mark.parametrize(
    ("table", "lower", "upper", "renewed"),
    [
        ({"dist": "beta", "mean": 0.95, "sd": 0.12}, 0, 1, True),
        ({"dist": "beta", "mean": 0.4, "sd": 0.1}, 0, 1, False),
        ({"dist": "gamma", "mean": 1, "cov": 15}, 0, math.inf, True),
        ({"dist": "uniform", "lower": 1, "upper": 2}, 1, 2, False),
        ({"dist": "triangular", "lower": 1, "mode": 2, "upper": 2}, 1, 2, False),
        ({"dist": "exponential", "mean": 3, "sd": 1}, 2, math.inf, False),
        ({"dist": "normal", "mean": 0, "sd": 1, "lower": 1, "upper": 2}, 1, 2, False),
    ],
)
def test_a_continuous_variable_never_rounds_onto_its_bound(table, lower, upper, renewed):
    variable = space(**table)
    x = variable.to_x(np.linspace(-20, 20, 81)[None])
    assert lower < x.min() and x.max() < upper
    assert bool(variable.corrections) == renewed
