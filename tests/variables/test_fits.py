import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad
from scipy.special import logsumexp, ndtr, ndtri

from relstudy.errors import StudyError
from relstudy.variables import VariableSettings
from relstudy.variables.fits.goodness import goodness
from relstudy.variables.fits.sample import most_likely
from tests import fitted, harness
from tests.fitted import GUSTS, STRENGTHS

pytestmark = pytest.mark.filterwarnings("error")
POPULATIONS = {
    "normal": (stats.norm(3, 2), {}),
    "lognormal": (stats.lognorm(0.5, scale=3), {"floc": 0}),
    "gumbel": (stats.gumbel_r(3, 2), {}),
    "gumbel_min": (stats.gumbel_l(3, 2), {}),
    "weibull": (stats.weibull_min(0.8, scale=3), {"floc": 0}),
    "frechet": (stats.invweibull(3, scale=2), {"floc": 0}),
    "gev": (stats.genextreme(-0.15, 3, 2), {}),
    "gamma": (stats.gamma(0.6, scale=2), {"floc": 0}),
    "exponential": (stats.expon(0, 2), {"floc": 0}),
    "uniform": (stats.uniform(1, 2), {}),
    "beta": (stats.beta(0.7, 4), {"floc": 0, "fscale": 1}),
    "triangular": (stats.triang(0.3, 1, 2), {}),
}


def space(**table):
    return harness.problem({"variables": {"X": table}, "model": {"g": "1"}}).space


def sample(dist, data, **keys):
    return VariableSettings(dist=dist, data=list(data), fit="mle", **keys).sample


def drawn(dist, size, seed=0):
    return POPULATIONS[dist][0].rvs(size, random_state=np.random.default_rng(seed))


@pytest.mark.parametrize(
    ("dist", "parameters", "mean", "log_likelihood"),
    [
        ("normal", [39.42, 3.94296], 39.42, -41.8631),
        ("lognormal", [39.2191, 0.101696], 39.4225, -42.0351),
        ("gumbel", [37.4251, 3.84793], 39.6462, -42.9894),
        ("weibull", [41.192, 11.1614], 39.3643, -42.0676),
    ],
)
def test_the_most_likely_fits_of_fifteen_strengths(dist, parameters, mean, log_likelihood):
    assert_allclose([value for _, value in most_likely(sample(dist, STRENGTHS))], parameters, rtol=5e-6)
    assert_allclose(space(dist=dist, data=STRENGTHS, fit="mle").mean, mean, rtol=5e-6)
    assert_allclose(goodness(sample(dist, STRENGTHS)).log_likelihood, log_likelihood, rtol=5e-6)


@pytest.mark.filterwarnings("ignore::RuntimeWarning:scipy")
@pytest.mark.parametrize("dist", POPULATIONS)
def test_no_fit_of_scipy_is_likelier(dist):
    (population, held), data = POPULATIONS[dist], drawn(dist, 30)
    peer = population.dist(*population.dist.fit(data, *population.args[: population.dist.numargs], **held))
    assert goodness(sample(dist, data)).log_likelihood >= peer.logpdf(data).sum() - 1e-9
    if dist != "triangular":  # SciPy stops at a lower peak
        quantiles = space(dist=dist, data=data, fit="mle").to_x(np.array([[-1.0, 0, 2]]))
        assert_allclose(quantiles[0], peer.ppf(ndtr([-1, 0, 2])), rtol=1e-3)


@pytest.mark.parametrize("dist", [dist for dist in POPULATIONS if dist != "beta"])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_fit_does_not_depend_on_the_unit(dist, unit):
    plain, scaled = (space(dist=dist, data=drawn(dist, 30) * factor, fit="mle") for factor in (1, unit))
    u = np.array([[-2.0, 2]])
    assert_allclose(scaled.to_x(u), unit * plain.to_x(u), rtol=1e-5)


@pytest.mark.parametrize("fit", ["mle", "predictive"])
def test_a_known_shift_moves_the_fit(fit):
    u, moved = np.array([[-3.0, 3]]), space(dist="weibull", data=np.add(GUSTS, 5), shift=5, fit=fit)
    assert_allclose(moved.to_x(u), space(dist="weibull", data=GUSTS, fit=fit).to_x(u) + 5, rtol=1e-8)


def test_known_bounds_are_held():
    found = dict(most_likely(sample("triangular", STRENGTHS, lower=20)))
    modes, uppers = np.meshgrid(STRENGTHS, np.linspace(46.9, 60, 132))
    heights = stats.triang.logpdf(np.c_[STRENGTHS][..., None], (modes - 20) / (uppers - 20), 20, uppers - 20).sum(
        axis=0
    )
    best = {"lower": 20, "mode": modes.flat[heights.argmax()], "upper": uppers.flat[heights.argmax()]}
    assert found == pytest.approx(best, abs=0.1)


@pytest.mark.parametrize("count", [3, 15, 5000])
def test_a_normal_predicts_by_students_distribution_far_into_the_tails(count):
    data, u = drawn("normal", count), np.linspace(-12, 12, 97)
    variable = space(dist="normal", data=data)
    [x] = variable.to_x(u[None])
    reduced = (x - data.mean()) / data.std(ddof=1) / np.sqrt(1 + 1 / count)
    assert_allclose(stats.t(count - 1).sf(abs(reduced)), ndtr(-abs(u)), rtol=1e-7)
    assert_allclose(variable.to_u(x[None])[0], u, atol=1e-8)
    assert_allclose(variable.mean, data.mean(), rtol=1e-6)
    assert (np.diff(variable.to_x(np.array([[-1e6, -39, -14, 0, 14, 39, 1e6]]))) >= 0).all()


def test_the_characteristic_strength_is_that_of_annex_d():
    variable = space(dist="lognormal", data=STRENGTHS, characteristic=0.05)
    assert_allclose([*variable.characteristic, *variable.to_x(ndtri([[0.001]]))[0]], [32.3845, 25.9821], rtol=3e-6)
    assert_allclose(variable.mean, stats.gmean(STRENGTHS))  # there is no mean, so the median stands in


@pytest.mark.parametrize("periods", [0.5, 1, 50])
@pytest.mark.parametrize("dist", fitted.STANDARD)
def test_the_periods_of_a_maximum_share_the_posterior(dist, periods):
    u = np.array([-3.0, 0, 4])
    [x] = space(dist=dist, data=GUSTS, maximum_of=periods).to_x(u[None])
    assert_allclose([fitted.expected(dist, GUSTS, at, fitted.any_above(periods)) for at in x], ndtr(-u), rtol=1e-5)


@pytest.mark.parametrize("u", [-8.0, 8.0])
@pytest.mark.parametrize("periods", [1, 12.5])
def test_a_predictive_gumbel_keeps_its_tails(u, periods):
    """Given the precision b, the integral over the location has a closed form."""
    y, count = np.subtract(GUSTS, np.mean(GUSTS)), len(GUSTS)
    x = space(dist="gumbel", data=GUSTS, maximum_of=periods).to_x(np.array([[u]])).item() - np.mean(GUSTS)

    def weight(t):
        return np.exp((count - 1) * t - count * logsumexp(-np.exp(t) * y))

    def tail(t):
        log_cdf = -count * np.logaddexp(0, np.log(periods) - np.exp(t) * x - logsumexp(-np.exp(t) * y))
        return weight(t) * (np.exp(log_cdf) if u < 0 else -np.expm1(log_cdf))

    part, whole = (quad(f, -16, 3, epsabs=0, epsrel=1e-10, points=range(-15, 3))[0] for f in (tail, weight))
    assert_allclose(part / whole, ndtr(-8), rtol=1e-7)


@pytest.mark.parametrize("dist", fitted.STANDARD)
def test_the_components_of_a_vector_share_the_posterior(dist):
    vector = pickle.loads(pickle.dumps(space(dist=dist, data=GUSTS, maximum_of=[1, 2, 4.5])))
    assert vector.latent_names[3:] == ("X.scale", "X.location")
    # The largest component is at most x if each score is, so only the two parameters need a quadrature.
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    hidden, x = np.array(np.meshgrid(nodes, nodes)).reshape(2, -1), 40
    low, high = np.full((3, 1600), -40.0), np.full((3, 1600), 40.0)
    for _ in range(40):
        above = vector.to_x(np.vstack([middle := (low + high) / 2, hidden])) > x
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    pf = np.outer(weights, weights).ravel() @ (1 - ndtr(low).prod(axis=0)) / (2 * np.pi)
    assert_allclose(pf, fitted.expected(dist, GUSTS, x, fitted.any_above(7.5)), rtol=1e-5)
    assert_allclose(vector.to_x(vector.to_u(vector.mean[:, None]))[:, 0], vector.mean)


def test_bounds_truncate_each_predictive_value_alike():
    table = {"dist": "normal", "data": GUSTS[:4], "lower": 20}
    student = stats.t(3, np.mean(GUSTS[:4]), np.std(GUSTS[:4], ddof=1) * np.sqrt(1.25))
    one, two, vector = space(**table), space(**table, maximum_of=2), space(**table, size=2)
    assert_allclose(student.sf(one.to_x(np.array([[1.0]]))), ndtr(-1) * student.sf(20))
    x = vector.to_x(np.random.default_rng(0).normal(size=(4, 50_000)))
    for scalar, values in ((one, x[0]), (two, x.max(axis=0))):
        assert stats.kstest(scalar.to_u(values[None])[0], "norm").pvalue > 1e-3


@pytest.mark.parametrize("dist", ["normal", "lognormal"])
def test_the_predictive_quantile_is_passed_as_often_as_it_says(dist):
    """`benchmarks/fits.py` does this for the other families too, whose sets each need a table."""
    runs = (VariableSettings(dist=dist, data=data.tolist()).expand()[1][0] for data in drawn(dist, (2000, 10)))
    passed = POPULATIONS[dist][0].cdf([run.marginal.at(ndtri(0.01)) for run in runs])
    assert abs(passed.mean() - 0.01) < 3 * stats.sem(passed) < 0.002


@pytest.mark.parametrize("dist", ["normal", "weibull", "gamma", "uniform"])
def test_the_test_of_fit_has_even_p_values_for_data_of_its_family(dist):
    p_values = [goodness(sample(dist, data)).p_value for data in drawn(dist, (60, 12))]
    assert stats.kstest(p_values, "uniform").pvalue > 1e-3


def test_the_statistic_is_anderson_and_darlings():
    peer = stats.anderson(GUSTS, "gumbel_r", method="interpolate")
    assert_allclose(goodness(sample("gumbel", GUSTS)).statistic, peer.statistic, rtol=1e-6)


@pytest.mark.parametrize("name", fitted.problems())
def test_auto_meets_the_answer(name):
    tables, pf = fitted.problems()[name]
    found = harness.estimate(tables, "auto")
    assert found.status == "ok" and abs(found.pf - pf) < 4 * found.sd + 5e-5 * pf


@pytest.mark.parametrize("kind", ["mc", "importance", "subset", "directional", "line", "cross_entropy", "sorm"])
def test_each_method_serves_a_vector_with_shared_parameters(kind):
    tables = {"variables": {"X": {"dist": "normal", "data": STRENGTHS, "size": 6}}, "model": {"g": "mean(X) - 33"}}
    pf = stats.t(14, np.mean(STRENGTHS), np.std(STRENGTHS, ddof=1) * np.sqrt(1 / 6 + 1 / 15)).cdf(33)
    settings = {"mc": {"samples": 1e5}, "directional": {"divisions": 2000}, "sorm": {}}.get(kind, {"samples": 2000})
    found = harness.estimate(tables, kind, **settings)
    assert abs(found.pf - pf) < (0.05 * pf if kind == "sorm" else 4 * found.sd)


def test_the_places_of_a_field_share_the_parameters():
    field = {"at": "z", "kernel": "exponential", "scale_of_fluctuation": 4}
    variables, z = {"X": {"dist": "normal", "data": STRENGTHS, "field": field}}, np.arange(10)
    found = harness.estimate({"parameters": {"z": z}, "variables": variables, "model": {"g": "mean(X) - 32"}}, "auto")
    spread = np.std(STRENGTHS, ddof=1) * np.sqrt(np.exp(-abs(z[:, None] - z) / 2).mean() + 1 / 15)
    assert abs(found.pf - stats.t(14, np.mean(STRENGTHS), spread).cdf(32)) < 4 * found.sd


def test_alpha_of_a_vector_includes_its_parameters():
    variables = {"X": {"dist": "normal", "data": STRENGTHS, "size": 2}, "S": {"dist": "normal", "mean": 25, "sd": 3}}
    found = harness.estimate({"variables": variables, "model": {"g": "mean(X) - S"}}, "form")
    alpha, point = found.extras["alpha"], found.extras["design_point"]
    assert_allclose(alpha[2], (point[2] - 25) / 3 / found.beta, rtol=1e-3)
    assert_allclose(alpha[:2], -np.sqrt((1 - alpha[2] ** 2) / 2), rtol=1e-3)
    assert_allclose(found.extras["partial_factor"][:2], point[:2] / np.mean(STRENGTHS))


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"dist": "normal", "data": [1, 2]}, "X.data: has too few values: a fit of normal needs at least 3, got 2"),
        ({"dist": "normal", "data": 5}, "X.data: has too few"),
        ({"dist": "normal", "data": []}, "X.data: is an empty list"),
        ({"dist": "gumbel", "data": [2, 2, 2]}, r"X.data: holds only identical values \(2\)"),
        ({"dist": "normal", "data": [1, 2, np.nan]}, "X.data: must be finite"),
        ({"dist": "normal", "data": [1, 2, 1e300]}, "X.data: gives the likelihood of normal no maximum"),
        ({"dist": "lognormal", "data": [3, -2, 1]}, "X.data: must be positive for lognormal, got -2 as value 2 of 3"),
        ({"dist": "weibull", "data": [3, 2, 1], "shift": 1}, "X.data: must be above the shift 1"),
        ({"dist": "normal", "data": [3, 2, 1], "upper": 2}, "X.data: must lie below the upper bound 2, got 3"),
        ({"dist": "beta", "data": [0.5, 0.2, 1], "fit": "mle"}, "X.data: must lie below the upper bound 1"),
        ({"dist": "gev", "data": [1, 9, 9.9, 10], "fit": "mle"}, "X.data: gives the likelihood of gev no maximum"),
        ({"dist": "gamma", "data": GUSTS}, 'X.fit: gamma has no predictive form.*Give fit = "mle"'),
        ({"dist": "poisson", "data": [1, 2, 3]}, "X.data: cannot be fitted by poisson"),
        ({"dist": "normal", "data": GUSTS, "sd": 1}, "X.sd: cannot be given with data"),
        ({"dist": "normal", "data": GUSTS, "values": [1]}, "X.values: does not apply"),
        ({"dist": "normal", "data": GUSTS, "lower": [0, 1]}, "X.lower: must be one number"),
        ({"dist": "normal", "data": GUSTS, "maximum_of": -1}, "X.maximum_of: must be positive"),
        ({"dist": "normal", "data": GUSTS, "maximum_of": 1e300}, "X.maximum_of: must lie between"),
        ({"dist": "normal", "data": GUSTS, "fit": "MLE"}, "X.fit: cannot be 'MLE'. Did you mean 'mle'"),
        ({"dist": "normal", "mean": 1, "sd": 1, "fit": "mle"}, "X.fit: needs data"),
        ({"dist": "normal", "data": "cores"}, "X.data: uses 'cores', which is not a parameter"),
        ({"dist": "normal", "data": {"file": "absent.csv", "column": "x"}}, "X.data: absent.csv: there is no file"),
    ],
)
def test_refused(table, words):
    with pytest.raises(StudyError, match=words) as caught:
        space(**table)
    assert len(caught.value.mistakes) == 1
