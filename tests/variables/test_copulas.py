import math
from decimal import Decimal, localcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import ndtr, ndtri

from relstudy.errors import StudyError
from relstudy.streams import Stream
from tests.dependent import LOADS, copula
from tests.problems import variable
from tests.running import run
from tests.spaces import NORMAL, assert_meets, joint

GRID = np.array(np.meshgrid(*[[-8, -5.5, -2, -0.3, 0, 1, 3.3, 8]] * 2)).reshape(2, -1)


def normals(*copulas, names="ab", **correlation):
    return joint(dict.fromkeys(names, NORMAL), copulas=copulas, **correlation)


def study(tmp_path, variables, g, entry, **methods):
    tables = {"variables": variables, "correlation": {"copulas": [entry]}, "model": {"g": g}}
    return run(tmp_path, sweep=None, **tables, methods=methods)


@pytest.mark.parametrize(
    ("family", "order", "beta"),
    [("gumbel", 1, 3.0259), ("gumbel", -1, 3.0282), ("clayton", 1, 3.9322), ("clayton", -1, 3.9086)],
)
def test_form_follows_the_order_of_the_copulas_variables(tmp_path, family, order, beta):
    form = study(tmp_path, LOADS, "40 - S1 - S2", copula(family, 0.5, list(LOADS)[::order]), form={})["form"]
    assert form.beta.item() == pytest.approx(beta, abs=1e-4)
    assert (form.alpha > 0).all() and (form.alpha**2).sum() == pytest.approx(1)


@pytest.mark.parametrize("family", ["gaussian", "t", "clayton", "gumbel", "frank"])
def test_alpha_of_a_variable_that_g_ignores_is_zero(tmp_path, family):
    form = study(tmp_path, LOADS, "20 - S2", copula(family, 0.5, LOADS), form={})["form"]
    assert_allclose(form.alpha, [0, 1], atol=2e-3)


def conditional(family, theta, z, second):
    """Returns the score of ∂C/∂p, by a difference of the textbook's C in 150 digits."""

    def uniform(score):
        return Decimal(ndtr(score)) if score < 0 else 1 - Decimal(ndtr(-score))

    def cdf(p, q):
        if family == "clayton":
            return (p**-t + q**-t - 1) ** (-1 / t)
        if family == "gumbel":
            return (-(((-p.ln()) ** t + (-q.ln()) ** t) ** (1 / t))).exp()
        return -(1 + ((-t * p).exp() - 1) * ((-t * q).exp() - 1) / ((-t).exp() - 1)).ln() / t

    with localcontext(prec=150):
        t, p, q, step = Decimal(theta), uniform(z), uniform(second), Decimal("1e-70")
        below = (cdf(p + step, q) - cdf(p, q)) / step
        return ndtri(float(below)) if below < 0.5 else -ndtri(float(1 - below))


@pytest.mark.parametrize(
    ("family", "tau", "theta"),
    [
        *(("clayton", tau, 2 * tau / (1 - tau)) for tau in (1e-4, 0.5, 0.95)),
        *(("gumbel", tau, 1 / (1 - tau)) for tau in (1e-4, 0.5, 0.95)),
        *(("frank", tau, None) for tau in (1e-4, 0.5, 0.9)),
    ],
)
def test_maps_of_two_variables_are_accurate_out_to_eight(family, tau, theta):
    space = normals(copula(family, tau))
    x = space.to_x(GRID)
    theta = theta or space.blocks[0].transform.copula.theta
    assert_allclose([conditional(family, theta, *point) for point in x.T], GRID[1], atol=1e-8)
    assert_allclose(space.to_u(x), GRID, atol=1e-8)


@pytest.mark.parametrize(("tau", "theta"), [(0.5, 5.73628), (-0.4, 4.16106), (0.005, 0.045001), (0.02, 0.180058)])
def test_franks_parameter(tau, theta):
    assert normals(copula("frank", tau)).blocks[0].transform.copula.theta == pytest.approx(theta, rel=1e-5)


@pytest.mark.parametrize("df", [1, 4, 2.5, 1e6])
def test_the_t_map_is_accurate_out_to_eight(df):
    space, rho = normals(copula("t", 0.3, df=df)), math.sin(0.15 * math.pi)
    x = space.to_x(GRID)
    first, second = np.sign(x) * stats.t.isf(ndtr(-abs(x)), df)
    given = (second - rho * first) / np.sqrt((df + first**2) * (1 - rho**2) / (df + 1))
    assert_allclose(np.sign(given) * -ndtri(stats.t.sf(abs(given), df + 1)), GRID[1], atol=1e-7)
    assert_allclose(space.to_u(x), GRID, atol=1e-7)


@pytest.mark.parametrize("family", ["t", "clayton", "gumbel", "frank"])
def test_a_search_that_strays_far_gets_numbers(family):
    assert np.isfinite(normals(copula(family, 0.6)).to_x(5 * GRID)).all()


def test_the_t_copula_of_many_variables_is_a_mixture_over_one_chi_square():
    taus = np.array([[1, 0.4, -0.2, 0], [0.4, 1, 0.1, 0.3], [-0.2, 0.1, 1, 0], [0, 0.3, 0, 1]])
    space = joint({"v": variable("normal", 0, 1, size=3), "w": NORMAL}, copulas=[copula("t", taus.tolist(), "wv")])
    u = Stream.named("t").normals(4, 20_000)
    t = stats.t.ppf(ndtr(space.to_x(u)[[3, 0, 1, 2]]), 4)
    radii = (t * np.linalg.solve(np.sin(np.pi * taus / 2), t)).sum(axis=0) / 4
    assert stats.kstest(radii, stats.f(4, 4).cdf).pvalue > 1e-3
    assert_allclose([stats.kendalltau(t[1], row).statistic for row in t], taus[1], atol=0.02)
    assert_allclose(space.to_u(space.to_x(u[:, :50])), u[:, :50], atol=1e-7)


def test_a_matrix_is_the_same_as_pairs_and_a_gaussian_copula_of_normals():
    values = [[1, 0.5, 0], [0.5, 1, -0.2], [0, -0.2, 1]]
    pairs = normals(names="abc", pairs=[["a", "b", 0.5], ["c", "b", -0.2]])
    matrix = normals(names="abc", matrix={"variables": list("abc"), "values": values})
    gaussian = normals(copula("gaussian", (np.arcsin(values) * 2 / np.pi).tolist(), "abc"), names="abc")
    assert matrix.identity == pairs.identity
    alpha = np.array([0.6, 0, 0.8])
    for other in (matrix, gaussian):
        assert_allclose(other.to_x(np.eye(3)), pairs.to_x(np.eye(3)), atol=1e-14)
        assert_allclose(other.importance(alpha), pairs.importance(alpha), atol=1e-9)


def test_blocks_act_side_by_side_and_each_setting_enters_the_key():
    both = normals(copula("gumbel", 0.4, "ea"), names="abcde", pairs=[["b", "d", 0.6]])
    u = Stream.named("blocks").normals(5, 4)
    x = both.to_x(u)
    assert_allclose(x[[4, 0]], normals(copula("gumbel", 0.4)).to_x(u[[4, 0]]))
    assert_allclose(x[1:4], [u[1], u[2], 0.6 * u[1] + 0.8 * u[3]])
    others = [("gumbel", 0.5), ("clayton", 0.4), ("gumbel", 0.4, "ba"), ("gumbel", 0.4), ("t", 0.4)]
    entries = [*(copula(*each) for each in others), copula("gumbel", 0.4, flip=["a", "b"]), copula("t", 0.4, df=5)]
    assert len({normals(entry).identity for entry in entries}) == len(entries)


def test_a_sweep_may_reach_independence_or_a_constant():
    assert normals(copula("clayton", 0, flip=["a"])).identity == normals().identity
    space = joint({"a": variable("normal", 3, 0), "b": NORMAL}, copulas=[copula("clayton", 0.5)])
    assert space.to_x(np.array([[1.5]])).item() == 1.5


@pytest.mark.parametrize("family", ["t", "gumbel"])
def test_a_rare_event_in_a_copula_is_conditioned_on(tmp_path, family):
    """Its score is the copula's first, and the other variable's tail follows it."""
    entry = copula(family, 0 if family == "t" else 0.3, ["S", "hit"])
    variables = {"S": NORMAL, "hit": {"dist": "bernoulli", "p": 1e-5}}
    u = np.array(np.meshgrid(-ndtri(1e-5 * (np.arange(400) + 0.5) / 400), ndtri((np.arange(400) + 0.5) / 400)))
    scores = normals(entry | {"variables": ["a", "b"]}).to_x(u.reshape(2, -1))
    pf = 1e-5 * np.mean(scores[1] > 3.5)
    assert_meets(study(tmp_path, variables, "9 - 5.5*hit - S", entry, auto={})["auto"], pf)


@pytest.mark.parametrize(
    ("correlation", "words"),
    [
        (
            {"copulas": [copula("t", 0.3), copula("frank", 0.3, "bc")]},
            "copulas[1].variables: names b, which is in corr",
        ),
        ({"copulas": [copula("t", 0.3)], "pairs": [["a", "c", 0.2]]}, "names a, which is in correlation.pairs too"),
        ({"copulas": [copula("clayton", -0.3)]}, "flip: must name exactly one variable, since tau is negative, got 0"),
        ({"copulas": [copula("gumbel", -0.3, flip=["a", "b"])]}, "must name exactly one variable"),
        ({"copulas": [copula("gumbel", 0.3, flip=["a"])]}, "flip: names one variable, which makes the dependence neg"),
        ({"copulas": [copula("gumbel", -0.3, flip=["c"])]}, "flip: names 'c', which is not in this copula"),
        ({"copulas": [copula("gumbel", -0.3, flip=["a", "a"])]}, "flip: names a twice"),
        ({"copulas": [copula("frank", -0.3, flip=["a"])]}, "flip: does not apply to frank"),
        ({"copulas": [copula("frank", 0.3, "abc")]}, "frank joins two variables, got 3"),
        ({"copulas": [copula("frank", 0.3, "a")]}, "must name at least two variables"),
        ({"copulas": [copula("frank", 0.3, "aa")]}, "names a twice"),
        ({"copulas": [copula("frank", 0.3, "aB")]}, "variables: 'B' is not a variable. Did you mean 'b'?"),
        ({"copulas": [copula("claytn", 0.3)]}, "Did you mean 'clayton'?"),
        ({"copulas": [copula("clayton", 2)]}, "tau: must lie strictly between -1 and 1, got 2"),
        ({"copulas": [copula("t", 0.3, df=None)]}, "df: is missing"),
        ({"copulas": [copula("t", 0.3, df=0)]}, "df: must be at least 1"),
        ({"copulas": [copula("gaussian", 0.3, df=3)]}, "df: does not apply to gaussian"),
        ({"copulas": [copula("gaussian", -0.5, "abc")]}, "not positive definite"),
        ({"copulas": [copula("gaussian", [[1, 0], [0, 1]], "abc")]}, "tau: has 2 rows for 3 variables"),
        ({"copulas": [copula("frank", 0.3, "n")]}, "has two discrete variables, n[0] and n[1]"),
        ({"matrix": {"variables": ["a", "b"], "values": [[1, 0.3], [0.2, 1]]}}, "must be symmetric, got 0.3 in row 1"),
        ({"matrix": {"variables": ["a", "b"], "values": [[4, 0.3], [0.3, 1]]}}, "must have 1 on its diagonal, got 4"),
        ({"matrix": {"variables": ["a", "b"], "values": [[1, 1], [1, 1]]}}, "must lie strictly between -1 and 1"),
        ({"matrix": {"variables": ["a", "b"], "values": [[1], [0.3, 1]]}}, "is not square"),
        ({"matrix": {"variables": ["a", "b"], "values": [1, 0.3]}}, "values: must be a matrix"),
        ({"matrix": {"variables": ["a", "n"], "values": [[1, 0], [0, 1]]}}, "values: has 2 rows for 3 variables"),
        ({"matrix": {"variables": ["a", "b"], "values": [[1, 0], [0, 1]]}, "pairs": [["b", "a", 0.1]]}, "in pairs too"),
    ],
)
def test_mistakes(correlation, words):
    with pytest.raises(StudyError) as raised:
        joint(dict.fromkeys("abc", NORMAL) | {"n": {"dist": "poisson", "mean": 2, "size": 2}}, **correlation)
    assert words in str(raised.value)


@pytest.mark.parametrize("dist", ["gumbel", "gumbel_min", "weibull", "frechet", "lognormal"])
@pytest.mark.parametrize("cov", [1e-4, 0.3, 1.5])
def test_the_splined_marginals_beside_a_copula_keep_their_accuracy_and_their_bits_in_any_batch(dist, cov):
    own = {"a": {"dist": dist, "mean": 10, "cov": cov}}
    space = joint(own | {"b": NORMAL}, copulas=[copula("gumbel", 0.5)])
    u = np.array([np.linspace(-9, 9, 20_001), np.linspace(9, -9, 20_001)])
    x = space.to_x(u)
    assert_allclose(joint(own).to_u(x[:1])[0], u[0], atol=5e-9)
    assert (x[:, ::7] == space.to_x(u[:, ::7])).all()
