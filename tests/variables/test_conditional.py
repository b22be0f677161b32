import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import ndtr, ndtri

from relstudy.errors import StudyError
from relstudy.variables import families, native
from tests.dependent import BATCH, WAVES
from tests.problems import variable
from tests.running import run
from tests.spaces import NORMAL, assert_meets, joint

U = np.array([-8, -5, -1.3, 0, 0.4, 3, 8.0])
NUMBERS = {"mean": 0.6, "sd": 0.2, "cov": 0.25, "median": 2, "log_sd": 0.3, "lower": 0.3, "mode": 0.5, "upper": 2}
NUMBERS |= {"value": 3, "n": 20, "p": 0.3, "location": 1, "scale": 0.8, "shape": 1.4, "shift": 0.2, "maximum_of": 12.5}
NUMBERS |= {"values": [2, 0, 1], "probabilities": [0.7, 0.3 - 1e-9, 1e-9]}
FORMS = [(dist, form) for dist, forms in families.FORMS.items() for form in forms if dist != "constant"]
FORMS += [(dist, (*native.FORMS[dist], "shift")) for dist in native.SHIFTED]


def study(tmp_path, variables, g, methods=None, **tables):
    return run(tmp_path, sweep=None, variables=variables, model={"g": g}, methods=methods or {"auto": {}}, **tables)


def test_the_period_of_a_wave_depends_on_its_height(tmp_path):
    form = study(tmp_path, WAVES, "11 - Hs^2/Tz", {"form": {}})["form"]
    assert form.beta.item() == pytest.approx(3.1137, abs=1e-4)
    assert (form.design_point / form.partial_factor).sel(variable="Tz").item() == pytest.approx(7.1486, abs=2e-4)


def test_a_vectors_components_share_their_parent(tmp_path):
    form = study(tmp_path, BATCH, "mean(X) - 22.5", {"form": {}})["form"]
    assert_allclose(form.alpha.values.ravel(), [-0.8, *[-0.3] * 4], rtol=1e-5)


@pytest.mark.parametrize(
    "table",
    [
        {"dist": "discrete", "values": [1, 2.5, 3, 7, 9], "probabilities": [0.2, 0, "0.5*one", 0.2, 0.1]},
        {"dist": "poisson", "mean": "3*one"},
    ],
)
def test_a_truncated_discrete_child_takes_only_its_own_values(table):
    """One year out of fifty reaches so far into the tail that rounding used to put the variable on its bound."""
    space = joint({"one": variable("normal", 1, 0), "x": table | {"lower": 2.2, "upper": 7.5, "maximum_of": 0.02}})
    assert space.to_x(np.array([[-30, -8, -1, 0, 8, 30.0]])).tolist() == [[3, 3, 3, 3, 7, 7]]
    assert space.corrections == ("bounded discrete children",)


def given_one(value):
    return [given_one(item) for item in value] if isinstance(value, list) else f"{value!r}*one"


@pytest.mark.parametrize(("dist", "form"), FORMS)
@pytest.mark.parametrize("more", [(), ("lower", "upper", "maximum_of")], ids=["plain", "bounded"])
def test_every_form_of_every_family_agrees_with_the_fixed_one_out_to_eight(dist, form, more):
    keys = [*form, *(key for key in more if key == "maximum_of" or dist not in ("uniform", "bernoulli"))]
    table = {"dist": dist, **{key: NUMBERS[key] for key in keys}}
    fixed = joint({"x": table})
    expected = fixed.to_x(U[None])
    for dependent in (keys, keys[:1]):
        space = joint({"one": variable("normal", 1, 0), "x": table | {key: given_one(table[key]) for key in dependent}})
        assert_allclose(space.to_x(U[None]), expected, rtol=2e-8, atol=1e-15)
        assert_allclose(space.to_u(expected[:, 2:6]), fixed.to_u(expected[:, 2:6]), atol=1e-7)


@pytest.mark.parametrize(
    ("table", "exact"),
    [
        ({"dist": "weibull", "mean": 2, "sd": "a"}, lambda a: joint({"x": variable("weibull", 2, a)})),
        ({"dist": "gamma", "mean": 2, "sd": "a^12"}, lambda a: joint({"x": variable("gamma", 2, a**12)})),
        ({"dist": "poisson", "mean": "1e3*a^9"}, lambda a: joint({"x": {"dist": "poisson", "mean": 1e3 * a**9}})),
        (
            {"dist": "scipy.stats.t", "params": {"df": "9*a", "loc": 1}},
            lambda a: joint({"x": {"dist": "scipy.stats.t", "params": {"df": 9 * a, "loc": 1}}}),
        ),
    ],
)
def test_each_sample_has_its_own_parameters(table, exact):
    u = np.array([np.linspace(-2, 2, len(U)), U])
    a, x = joint({"a": {"dist": "uniform", "lower": 0.2, "upper": 0.9}, "x": table}).to_x(u)
    assert_allclose(
        x, [exact(each).to_x(np.array([[z]])).item() for each, z in zip(a.tolist(), U, strict=True)], rtol=1e-7
    )


def test_chains_vectors_and_constants():
    variables = {
        "c": variable("normal", "sum(b) + k[1]", "0*a"),
        "b": variable("normal", ["a", 5], "k"),
        "a": variable("normal", 1, 2),
        "d": {"dist": "constant", "value": "b*c"},
    }
    space = joint(variables, {"k": [10, 20]})
    values = space.values(np.ones((6, 1)))
    assert {name: value.ravel().tolist() for name, value in values.items()} == {
        "c": [58],
        "b": [13, 25],
        "a": [3],
        "d": [13 * 58, 25 * 58],
    }
    assert list(values) == list(variables)
    assert_allclose(space.to_u(space.to_x(np.ones((6, 1))))[:, 0], [0, 1, 1, 1, 0, 0])
    assert joint(variables, {"k": [10, 21]}).identity != space.identity


def test_a_characteristic_value_is_over_all_values_of_the_parents():
    variables = {"a": NORMAL, "b": NORMAL, "X": variable("normal", "a + b", 1, characteristic=0.05)}
    variables |= {"Y": variable("normal", "quantile(X, 0.9999)", 1), "Z": variable("normal", "characteristic(X)", 1)}
    space = joint(variables, pairs=[["a", "b", 0.5]])
    assert_allclose(space.characteristic[2:], 2 * ndtri([0.05, 0.9999, 0.05]), rtol=1e-3)
    assert space.mean[2] == 0


@pytest.mark.parametrize("model", ["formula", "function"])
def test_an_illegal_parameter_makes_only_its_sample_invalid(tmp_path, model):
    def margin(X):
        assert np.isfinite(X).all()
        return 100 - X

    variables = {"s": variable("normal", 2, 1), "X": variable("normal", 0, "s")}
    tables = {"variables": variables, "model": {"g": "100 - X"} if model == "formula" else {"python": margin}}
    mc = run(tmp_path, sweep=None, **tables, methods={"mc": {"samples": 2e4, "keep_samples": 1}})["mc"]
    assert abs(mc.n_invalid.item() - 2e4 * ndtr(-2)) < 4 * 21
    assert mc.status.item() == "unreliable" and "variables.X.sd must not be negative, got -" in mc.message.item()


RESISTANCE = {"R": variable("normal", 100, 8), "Q": variable("normal", 55, 5)}
WITHOUT, WITH = ndtr(-45 / np.hypot(8, 5)), ndtr(15 / np.hypot(3.2, 5))


def test_rare_events_that_depend_on_each_other_are_conditioned_on(tmp_path):
    events = {
        "quake": {"dist": "bernoulli", "p": 1e-3},
        "fire": {"dist": "bernoulli", "p": "where(quake, 0.2, 1e-3)"},
        "dry": {"dist": "bernoulli", "p": "fire*(0.01 + 0.09*quake)"},
    }
    tree = study(tmp_path, RESISTANCE | events, "R*(1 - 0.6*dry) - Q", {"auto": {}, "form": {}})
    dry = 1e-3 * 0.2 * 0.1 + 0.999 * 1e-3 * 0.01
    assert_meets(tree["auto"], pf := dry * WITH + (1 - dry) * WITHOUT)
    assert tree["form"].pf.item() == pytest.approx(pf, rel=0.01)
    assert "quake = 1, fire = 1, dry = 1" in tree["form"].message.item()


def test_an_event_whose_probability_is_random(tmp_path):
    events = {"a": NORMAL, "hit": {"dist": "bernoulli", "p": "normal_cdf(a - 5.5)"}}
    tree = study(tmp_path, RESISTANCE | events, "R*(1 - 0.6*hit) - Q", {"auto": {}, "form": {}})
    assert_meets(tree["auto"], ndtr(-5.5 / np.sqrt(2)) * WITH + WITHOUT)
    assert tree["form"].status.item() == "unreliable" and "probabilities of hit" in tree["form"].message.item()


def test_events_whose_probabilities_move_together_are_not_cut_into_strata(tmp_path):
    events = {"a": NORMAL, "hit": {"dist": "bernoulli", "p": "0.004*exp(0.5*a)", "size": 2}}
    methods = {"auto": {"target_cov": 0.02}, "line": {"samples": 200}}
    tree = study(tmp_path, RESISTANCE | events, "R*(1 - 0.6*prod(hit)) - Q", methods)
    assert tree["line"].status.item() == "unreliable"  # its lines never meet both events, but its scouts do
    assert_meets(tree["auto"], 0.004**2 * np.exp(0.5) * WITH + WITHOUT)


def test_a_count_given_a_state_is_summed_exactly(tmp_path):
    variables = {
        "storm": {"dist": "bernoulli", "p": 1e-4},
        "hits": {"dist": "poisson", "mean": "0.5 + 3*storm"},
        "R": variable("normal", 9, 1),
    }
    counts = np.arange(60)
    pf = (1e-4 * stats.poisson.pmf(counts, 3.5) + 0.9999 * stats.poisson.pmf(counts, 0.5)) @ ndtr(counts - 9)
    tree = study(tmp_path, variables, "R - hits", {"auto": {}, "form": {}})
    assert_meets(tree["auto"], pf)
    assert tree["form"].pf.item() == pytest.approx(pf, rel=0.01)


def test_a_switch_in_a_parameter_is_found(tmp_path):
    variables = RESISTANCE | {"T": NORMAL, "R": {"dist": "normal", "mean": "where(T < -4, 40, 100)", "cov": 0.08}}
    assert_meets(study(tmp_path, variables, "R - Q")["auto"], ndtr(-4) * WITH + WITHOUT)


def test_the_largest_of_a_random_number_of_loads(tmp_path):
    variables = {"n": {"dist": "gamma", "mean": 5, "sd": 3}, "Q": NORMAL | {"maximum_of": "n"}}
    pf = integrate.quad(lambda n: stats.gamma.pdf(n, 25 / 9, scale=1.8) * (1 - ndtr(4) ** n), 0, 100)[0]
    assert_meets(study(tmp_path, variables, "4 - Q")["auto"], pf)


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({"X": variable("normal", "Y", 1), "Y": variable("normal", 0, "X")}, "circle of conditions: X -> Y -> X"),
        ({"X": variable("normal", "X", 1)}, "variables.X: is in a circle of conditions: X -> X"),
        ({"X": variable("normal", "X", 1), "Y": variable("normal", "quantile(X, 0.5)", 1)}, "circle of conditions"),
        ({"X": variable("normal", "a", -1)}, "variables.X.sd: must not be negative, got -1"),
        ({"X": variable("lognormal", -1, "exp(a)")}, "variables.X.mean: must be positive, got -1"),
        ({"X": variable("normal", "a + k", 1)}, "variables.X.mean: uses 'k', which is not a parameter"),
        ({"X": variable("normal", "a +", 1)}, "variables.X.mean: "),
        ({"X": variable("normal", "a", 1, cov=0.1)}, "cov: cannot be given with mean and sd"),
        ({"X": variable("normal", "v", 1, size=2)}, "variables.X.mean: has 3 values, but size gives 2"),
        ({"X": variable("normal", ["v", 1], 1)}, "variables.X.mean: has an entry of 3 values"),
        ({"X": variable("normal", "v[3]", 1)}, "v has 3 components, so none has the index 3"),
        ({"X": variable("normal", 0, 1, size="a")}, "size: uses 'a', which is a random variable"),
        ({"X": {"dist": "discrete", "values": "v", "probabilities": [0.5, 0.5]}}, "has 2 values, but values gives 3"),
        ({"X": {"dist": "discrete", "values": "v", "probabilities": [1, 1, 1]}}, "probabilities: must sum to 1, got 3"),
        ({"X": {"dist": "scipy.stats.t", "params": {"dof": "a"}}}, "params.dof: is not a parameter"),
        (
            {"X": variable("normal", "a", 1), "pairs": [["X", "v[0]", 0.3]]},
            "X is conditional on a, so it takes no corr",
        ),
    ],
)
def test_mistakes(variables, words):
    variables = {"a": NORMAL, "v": NORMAL | {"size": 3}} | variables
    with pytest.raises(StudyError) as raised:
        joint(variables, pairs=variables.pop("pairs", []))
    assert words in str(raised.value)


def test_a_parameter_cannot_read_the_models_definitions(tmp_path):
    tables = {"variables": {"a": NORMAL, "X": variable("normal", "m", 1)}, "model": {"g": "X", "define": {"m": "2*a"}}}
    with pytest.raises(StudyError, match="uses 'm', which only the model can read"):
        run(tmp_path, sweep=None, **tables)
