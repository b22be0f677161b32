from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import ndtr

import relstudy
from relstudy.errors import StudyError
from relstudy.streams import Stream
from relstudy.variables.fields import factor
from tests.dependent import FLAT, LINE, MEASURED, PLANE, ROUGH, SOIL
from tests.harness import problem
from tests.problems import variable
from tests.running import run
from tests.spaces import NORMAL, joint

Z = np.arange(0.1, 10, 0.2)
SMOOTH = ROUGH | {"kernel": "squared_exponential"}


def loadings(space):
    """Returns the mean and the factor of a space of normals."""
    mean = space.to_x(np.zeros((space.dim, 1)))
    return mean[:, 0], space.to_x(np.eye(space.dim)) - mean


def covariance(space):
    return (a := loadings(space)[1]) @ a.T


@pytest.mark.parametrize("axes", [1, 2, 3])
@pytest.mark.parametrize(
    ("kernel", "key", "rho"),
    [
        ("exponential", "scale_of_fluctuation", lambda d: np.exp(-2 * d)),
        ("exponential", "correlation_length", lambda d: np.exp(-d)),
        ("squared_exponential", "scale_of_fluctuation", lambda d: np.exp(-np.pi * d**2)),
        ("squared_exponential", "correlation_length", lambda d: np.exp(-(d**2))),
    ],
)
def test_the_correlation_is_the_kernels(axes, kernel, key, rho):
    places, scales = Stream.named("places").normals(axes, 40), [3, 1, 7][:axes]
    places[:, -1] = places[:, 0]  # two places may coincide
    field = {"at": list("xyz"[:axes]), "kernel": kernel, key: scales}
    space = joint({"X": NORMAL | {"field": field}}, dict(zip("xyz", places.tolist(), strict=False)))
    distances = np.linalg.norm((places[:, :, None] - places[:, None]).T / scales, axis=-1)
    assert_allclose(covariance(space), rho(distances), atol=2e-12)


def test_a_smooth_field_keeps_few_latent_variables_and_all_of_its_differences():
    z = np.linspace(0, 10, 1000)
    space = joint({"a": NORMAL, "X": NORMAL | {"field": SMOOTH}, "b": NORMAL}, {"z": z.tolist()})
    assert space.dim < 25 and space.latent_names[:: space.dim - 1] == ("a", "b")
    bend = np.diff(loadings(space)[1][1:-1], 2, axis=0) / z[1] ** 2
    assert_allclose((bend**2).sum(axis=1), 12 * (np.pi / 16) ** 2, rtol=1e-4)
    u = Stream.named("smooth").normals(space.dim, 3)
    assert_allclose(space.to_u(space.to_x(u)), u, atol=1e-7)
    assert joint({"X": NORMAL | {"field": ROUGH | {"scale_of_fluctuation": 1000}}}, LINE).dim == 50


def test_measurements_condition_the_logarithm():
    space = joint({"X": MEASURED | {"characteristic": 0.05}}, LINE)
    x = space.to_x(np.hstack([np.zeros((49, 1)), np.eye(49)]))
    assert space.dim == 49 and space.names[10] not in space.latent_names
    assert_allclose(x[10], 32)
    assert (x[22, 0], np.linalg.norm(np.log(x[22] / x[22, 0]))) == pytest.approx((42.1098, 0.269198), rel=2e-6)
    given = stats.lognorm(0.269198, scale=42.1098)
    assert (space.mean[22], space.characteristic[22]) == pytest.approx((given.mean(), given.ppf(0.05)), rel=2e-6)


@pytest.mark.parametrize("field", [ROUGH, SMOOTH], ids=["rough", "smooth"])
@pytest.mark.parametrize(
    ("mean", "trend"),
    [
        ("20 + z^2", lambda z: 20 + z**2),
        ("trend", lambda z: 20 + z**2),
        ("listed + (z - mean(z))^2 + z[-1]", lambda z: 3 * np.minimum(z, 9.9) + (z - 5) ** 2 + 9.9),
        ("interp(z, two, two^2)", lambda z: 12 * z),
        ("cumsum(0*z + 1)", lambda z: 5 * np.minimum(z, 9.9) + 0.5),
        ((3 * Z).tolist(), lambda z: 3 * np.minimum(z, 9.9)),
    ],
)
def test_kriging_with_a_trend_and_errors_agrees_with_the_textbook(field, mean, trend):
    at, errors = np.array([2.1, 7.0, 11.0]), np.array([0.5, 0, 2])
    values = trend(at) + np.array([3, -2, 4])
    measured = {"at": at.tolist(), "values": values.tolist(), "sd": errors.tolist()}
    parameters = LINE | {"trend": "base + z^2", "base": 20, "listed": (3 * Z).tolist(), "two": [0, 12]}
    space = joint({"X": variable("normal", mean, "2 + z/10", field=field, measured=measured)}, parameters)
    every = np.append(Z, at)
    d = abs(every - every[:, None]) / 4
    prior = np.outer(2 + every / 10, 2 + every / 10) * np.exp(-2 * d if field is ROUGH else -np.pi * d**2)
    gain = np.linalg.solve(prior[50:, 50:] + np.diag(errors**2), prior[50:, :50]).T
    assert_allclose(loadings(space)[0], trend(Z) + gain @ (values - trend(at)), atol=1e-9)
    assert_allclose(covariance(space), prior[:50, :50] - gain @ prior[50:, :50], atol=1e-9)


def test_a_list_is_interpolated_in_two_dimensions():
    mean = (np.array(PLANE["x"]) + 10 * np.array(PLANE["y"])).tolist()
    for at in ([[3.2, 1.1], [7.5, 2.6]], ["east", "north"]):
        soil = variable("normal", mean, 1, field=FLAT, measured={"at": at, "values": [14.2, 33.5]})
        assert_allclose(joint({"X": soil}, PLANE | {"east": [3.2, 7.5], "north": [1.1, 2.6]}).mean, mean, atol=1e-10)


def test_dense_exact_measurements_of_a_smooth_field_leave_a_sound_factor():
    at = np.linspace(0, 4, 81)
    measured = {"at": at.tolist(), "values": np.sin(at / 2).tolist()}
    mean, a = loadings(joint({"X": NORMAL | {"field": SMOOTH, "measured": measured}}, LINE))
    sd = np.linalg.norm(a, axis=1)
    assert_allclose(mean[:20], np.sin(Z[:20] / 2), atol=1e-4)
    assert sd[:20].max() < 1e-4 and (np.diff(sd[21:]) > 0).all() and 0.8 < sd[-1] < 1


def test_a_lognormal_error_is_a_factor():
    soil = {"dist": "lognormal", "median": 30, "log_sd": 0.3, "field": ROUGH}
    space = joint({"X": soil | {"measured": {"at": 2.1, "values": 60, "log_sd": 0.1}}}, LINE)
    assert space.to_x(np.zeros((50, 1)))[10, 0] == pytest.approx(30 * 2**0.9)


@pytest.mark.parametrize("dist", ["lognormal", "gamma", "weibull", "gumbel"])
def test_each_place_has_its_own_marginal_out_to_eight(dist):
    soil = {"dist": dist, "mean": "20 + 2*z", "sd": "max(z - 0.2, 0)"}
    field, alone = joint({"X": soil | {"field": ROUGH}}, LINE), joint({"X": soil}, LINE)
    u = 8 * (a := field.scores(np.eye(49)))[[0, 20, 48]].T * [1, -1, 1]
    assert_allclose(field.values(u)["X"], alone.values(a @ u)["X"])
    assert_allclose(field.to_u(field.to_x(u)), u, atol=1e-7)
    assert (field.values(u)["X"][0] == 20.2).all()


@pytest.mark.parametrize("field", [ROUGH, SMOOTH], ids=["rough", "smooth"])
def test_a_fields_alpha_squared_sums_to_its_share_and_follows_the_slope(tmp_path, field):
    variables = {"X": variable("normal", 10, 1, field=field), "S": variable("normal", 7, 0.5)}
    tables = {"parameters": LINE, "variables": variables, "model": {"g": "mean(X[:25]) - S"}}
    form = run(tmp_path, sweep=None, **tables, methods={"form": {}})["form"]
    variance = covariance(joint(variables, LINE))[:25, :25].mean()
    alpha = form.alpha.values.ravel()
    assert (alpha[:50] ** 2).sum() == pytest.approx(variance / (variance + 0.25), rel=1e-5)
    assert (alpha[:25] < 0).all() and abs(alpha[30:50]).max() < (1e-5 if field is ROUGH else 0.2 * -alpha[10])
    assert_allclose(form.partial_factor.values.ravel()[:50], form.design_point.values.ravel()[:50] / 10)


def test_fields_may_be_correlated_at_every_place():
    alone = covariance(joint({"c": NORMAL | {"field": SMOOTH}}, LINE))
    both = {"c": NORMAL | {"field": SMOOTH}, "Q": NORMAL, "phi": NORMAL | {"field": SMOOTH}}
    for correlation in (
        {"pairs": [["phi", "c", -0.5]]},
        {"matrix": {"variables": ["c", "phi"], "values": [[1, -0.5], [-0.5, 1]]}},
        {"copulas": [{"variables": ["c", "phi"], "family": "gaussian", "tau": -1 / 3}]},
    ):
        found = np.delete(np.delete(covariance(joint(both, LINE, **correlation)), 50, 0), 50, 1)
        assert_allclose(found, np.kron([[1, -0.5], [-0.5, 1]], alone), atol=1e-11)
    both["c"] = both["c"] | {"measured": {"at": [2.1], "values": [2]}}
    space = joint(both | {"Y": variable("normal", "characteristic(phi)[10]", 1)}, LINE, **correlation)
    assert_allclose(space.mean[[61, 101]], -1)


def test_a_fields_mean_may_be_uncertain(tmp_path):
    variables = {"X": variable("normal", "M + z", 1, field=ROUGH), "M": variable("normal", 0, 0.5)}
    tables = {"parameters": LINE, "variables": variables, "model": {"g": "mean(X) - 3"}}
    form = run(tmp_path, sweep=None, **tables, methods={"form": {}})["form"]
    assert form.pf.item() == pytest.approx(ndtr(-2 / np.sqrt(0.25 + 0.320938)), rel=1e-5)


def test_all_points_that_share_a_geometry_share_one_set_up(tmp_path, monkeypatch):
    calls, original = [], factor._factorize
    monkeypatch.setattr(factor, "_factorize", lambda geometry: calls.append(1) or original(geometry))
    soil = MEASURED | {"mean": "m", "field": ROUGH | {"scale_of_fluctuation": "theta"}}
    tables = {"parameters": LINE, "variables": {"X": soil}, "model": {"g": "mean(X) - 29"}}
    run(
        tmp_path,
        sweep={"m": [45, 50, 55], "theta": [3.21, 4.32]},
        **tables,
        methods={"form": {}, "mc": {"samples": 100}},
    )
    assert len(calls) == 2


def test_a_batch_is_sized_by_the_places_and_not_by_the_few_latent_variables():
    tables = {"parameters": {"z": np.linspace(0, 1, 2000).tolist()}, "variables": {"X": SOIL | {"field": SMOOTH}}}
    for model in ({"g": "min(X)"}, {"python": lambda X: X.min(axis=0)}):
        found = problem(tables | {"model": model})
        assert found.dim < 10 and found.batch * 2000 <= 2e6


@pytest.mark.parametrize("more", [-1, 1])
def test_a_worker_whose_rounding_keeps_another_number_agrees_on_the_field(more):
    [block] = joint({"X": NORMAL | {"field": SMOOTH}}, LINE).fields
    u = Stream.named("worker").normals(block.dim + 1, 5)
    other = replace(block, dim=block.dim + more)
    assert_allclose(other.to_scores(u[: other.dim]), block.to_scores(u[:-1]), atol=1e-4)


def test_everything_about_a_field_enters_the_key():
    others = [
        {},
        {"field": SMOOTH},
        {"field": ROUGH | {"scale_of_fluctuation": 5}},
        {"field": ROUGH | {"at": "z^2"}},
        {"measured": {"at": [2.1, 7.1], "values": [32, 45]}},
        {"measured": {"at": [2.1, 7.0], "values": [32, 46]}},
        {"measured": {"at": [2.1, 7.0], "values": [32, 45], "log_sd": 0.1}},
    ]
    assert len({joint({"X": MEASURED | other}, LINE).identity for other in others}) == len(others)


def checked(soil, **tables):
    variables = {"X": soil, "Q": NORMAL, "Y": SOIL | {"field": SMOOTH}, "W": SOIL | {"cov": "z/10"}}
    return relstudy.Study(parameters=LINE | PLANE, variables=variables, model={"g": "X[0]"}, **tables).grid()


def test_a_surprising_measurement_is_a_warning():
    [warning] = checked(SOIL | {"measured": {"at": [2.1, 7], "values": [32, 450]}}).warnings
    assert "variables.X.measured.values: 450 at (7) lies 7." in warning


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"field": ROUGH | {"at": ["x", "z"]}}, "field.at: has coordinates of unequal length: x has 96, z has 50"),
        ({"field": ROUGH | {"at": ["x"] * 4}}, "field.at: has 4 axes"),
        ({"field": ROUGH | {"at": ["x", 1]}}, "mixes vectors and single numbers"),
        ({"field": ROUGH | {"at": "zz"}}, "uses 'zz', which is not a parameter"),
        ({"field": ROUGH | {"at": list(range(5001))}}, "field.at: has 5,001 places, and the limit is 5,000"),
        ({"field": ROUGH | {"kernel": "exponental"}}, "Did you mean 'exponential'?"),
        ({"field": ROUGH | {"correlation_length": 2}}, "correlation_length: cannot be given with scale_of_fluctuation"),
        ({"field": {"at": "z", "kernel": "exponential"}}, "field.scale_of_fluctuation: is missing"),
        ({"field": ROUGH | {"scale_of_fluctuation": 0}}, "scale_of_fluctuation: must be positive, got 0"),
        ({"field": ROUGH | {"scale_of_fluctuation": [1, 2]}}, "has 2 values, but the field has 1 axis"),
        ({"field": ROUGH | {"scale_of_fluctuation": "Q"}}, "uses 'Q', which is a random variable"),
        ({"field": "z"}, "field: must be a table"),
        ({"mean": [1, 2]}, "mean: has 2 values, but the field has 50 places"),
        ({"size": 3}, "size: must be the number of the field's places, which is 50"),
        ({"dist": "poisson", "cov": None}, "field: needs a continuous distribution"),
        ({"field": None, "measured": {"at": [1], "values": [2]}}, "measured: applies only to a field"),
        ({"measured": {"at": [1, 2], "values": [30]}}, "measured.values: has 1 values for 2 places"),
        ({"measured": {"at": [[1, 2], [3, 4]], "values": [30, 40]}}, "gives 2 of a place's coordinates"),
        ({"measured": {"at": [1], "values": [-3]}}, "measured.values: -3 is not a value that the field can take"),
        ({"measured": {"at": [1, 1], "values": [30, 40]}}, "standard deviations from what the field and the other"),
        ({"measured": {"at": [1], "values": [30], "sd": 1}}, "measured.sd: applies only to a normal field"),
        ({"measured": {"at": [1], "values": [30], "log_sd": -1}}, "log_sd: must not be negative"),
        ({"dist": "gamma", "measured": {"at": [1], "values": [30], "log_sd": 1}}, "applies only to a lognormal field"),
        ({"mean": "z", "measured": {"at": [-1], "values": [30]}}, "has a place where the field has no distribution"),
        ({"mean": "50 + Q", "measured": {"at": [1], "values": [30]}}, "whose distribution is itself uncertain"),
        ({"pairs": [["X[0]", "Q", 0.3]]}, "X is a field, which can be joined only to other whole fields"),
        ({"pairs": [["X", "Y", 0.3]]}, "must have the same places, kernel and scale of fluctuation"),
        ({"pairs": [["X", "W", 0.3]]}, "Join them by a gaussian copula"),
    ],
)
def test_mistakes(changes, words):
    soil = {key: value for key, value in (SOIL | changes).items() if value is not None}
    with pytest.raises(StudyError) as raised:
        checked(soil, correlation={"pairs": soil.pop("pairs", [])})
    assert words in str(raised.value)
