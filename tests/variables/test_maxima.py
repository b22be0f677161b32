import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import log_ndtr

from relstudy.errors import StudyError
from tests import harness

pytestmark = pytest.mark.filterwarnings("error")
U = np.linspace(-8, 8, 65)


def space(**table):
    return harness.problem({"variables": {"X": table}, "model": {"g": "1"}}).space


@pytest.mark.parametrize("periods", [0.3, 12.5, 1e9])
@pytest.mark.parametrize(
    ("table", "peer"),
    [
        ({"dist": "normal", "mean": 3, "sd": 2}, stats.norm(3, 2)),
        ({"dist": "gumbel", "location": 3, "scale": 2}, stats.gumbel_r(3, 2)),
        ({"dist": "gamma", "shape": 3, "scale": 2}, stats.gamma(3, 0, 2)),
        ({"dist": "gev", "location": 3, "scale": 2, "shape": 0.1}, stats.genextreme(-0.1, 3, 2)),
        ({"dist": "normal", "mean": 0, "sd": 1, "upper": 30}, stats.norm()),
    ],
)
def test_the_maximum_has_a_power_of_the_distribution_function_far_into_both_tails(table, peer, periods):
    variable = space(**table, maximum_of=periods)
    [x] = variable.to_x(U[None])
    with np.errstate(divide="ignore"):
        log_cdf = np.where(x > peer.median(), np.log1p(-peer.sf(x)), peer.logcdf(x))
    assert_allclose(periods * log_cdf, log_ndtr(U), rtol=1e-7)
    assert_allclose(variable.to_u(x[None])[0], U, atol=1e-7)
    assert (np.diff(variable.to_x(np.array([[-1e3, -39, 0, 39, 1e3]]))) >= 0).all()


def test_a_load_over_twelve_and_a_half_periods():
    load = {"dist": "gumbel", "mean": 10, "cov": 0.25, "maximum_of": 12.5}
    assert space(**load).mean == pytest.approx([14.9233], abs=1e-4)
    assert space(**load).to_x(np.array([[8.0]])).item() == pytest.approx(82.0478, abs=1e-4)
    tables = {"variables": {"R": {"dist": "lognormal", "mean": 32, "cov": 0.12}, "Q": load}, "model": {"g": "R - Q"}}
    found = harness.estimate(tables, "auto")
    assert found.status == "ok" and abs(found.pf - 4.2949e-4) < 3 * found.sd


def test_each_period_is_truncated_and_each_component_has_its_own_count():
    variable = space(dist="exponential", mean=1, upper=2, maximum_of=[1, 2], characteristic=0.25)
    assert_allclose(variable.characteristic, stats.truncexpon(2).ppf([0.25, 0.5]))
    assert_allclose(space(dist="uniform", lower=0, upper=1, maximum_of=3).mean, 0.75)


def test_a_rare_event_in_any_of_the_periods_stays_discrete():
    variable = space(dist="bernoulli", p=1e-12, maximum_of=50)
    assert_allclose(variable.discrete[0].probabilities, [1, 5e-11], rtol=1e-9)
    assert_allclose(variable.mean, 5e-11)


def test_a_tail_too_heavy_for_a_mean_has_its_median_in_that_place():
    assert_allclose(space(dist="frechet", scale=2, shape=0.8).mean, stats.invweibull(0.8, 0, 2).median())
    assert_allclose(space(dist="gev", location=0, scale=2, shape=1).mean, stats.genextreme(-1, 0, 2).median())


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"dist": "normal", "mean": 1, "sd": 1, "maximum_of": 0}, "X.maximum_of: must be positive"),
        ({"dist": "gumbel", "mean": 1, "sd": 1, "scale": 1}, "X.scale: cannot be given with mean and sd"),
        ({"dist": "weibull", "mean": 1, "sd": 1, "shift": 1}, "X.shift: cannot be given with mean and sd"),
        ({"dist": "weibull", "scale": 1, "shift": 1}, "X.shape: is missing"),
        ({"dist": "weibull", "scale": 1, "shape": -1}, "X.shape: must be positive"),
        ({"dist": "gumbel", "location": 1, "scale": -1}, "X.scale: must be positive"),
        ({"dist": "normal", "mean": 1, "sd": 1, "shift": 1}, "X.shift: does not apply to normal"),
        ({"dist": "gev", "mean": 1, "sd": 1}, "Give location and scale and shape"),
    ],
)
def test_refused(table, words):
    with pytest.raises(StudyError, match=words):
        space(**table)
