"""Every method conditions on the states of discrete variables, and so finds the rare one that switches failure on."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from relstudy.algorithms.states import tuning
from relstudy.algorithms.states.variables import DiscreteVariables, Listing
from tests.generated import black_box
from tests.harness import estimate, estimates, problem
from tests.problems import SWITCHED, Known, variable

BUDGETS = {
    "auto": {},
    "subset": {"samples": 1000},
    "importance": {"samples": 2000},
    "cross_entropy": {"samples": 2000},
    "line": {"samples": 200},
    "directional": {"divisions": 10_000},
}
FIRE = SWITCHED["fire"]
SD = math.hypot(8, 5)


def bernoulli(p, **more):
    return {"dist": "bernoulli", "p": p, **more}


def known(g, pf, pairs=(), **discrete):
    """`R - Q` has the mean 50 and the standard deviation `SD`."""
    variables = {"R": variable("normal", 100, 8), "Q": variable("normal", 50, 5), **discrete}
    return Known(g, {"variables": variables, "correlation": {"pairs": list(pairs)}, "model": {"g": g}}, pf)


def beyond(loss):
    return ndtr((np.asarray(loss) - 50) / SD)


def assert_right(found, pf):
    assert found.status == "ok", found.message
    assert abs(found.pf - pf) <= 4 * found.sd + 0.002 * pf and found.low < found.pf < found.high


_COUNTS, _OTHERS = stats.binom.pmf(range(31), 30, 0.05), stats.binom.pmf(range(25), 24, 0.1)
MANY = [
    known("R - Q - 4*sum(b)", _COUNTS @ beyond(4 * np.arange(31)), b=bernoulli(0.05, size=30)),
    known("R - Q - 60*(sum(b) >= 8)", _COUNTS @ beyond(60 * (np.arange(31) >= 8)), b=bernoulli(0.05, size=30)),
    known(
        "R - Q - 70*prod(b[0:6]) - 0.5*sum(b[6:30])",
        _OTHERS @ ((1 - 1e-6) * beyond(np.arange(25) / 2) + 1e-6 * beyond(70 + np.arange(25) / 2)),
        b=bernoulli(0.1, size=30),
    ),
]


@pytest.mark.parametrize("kind", BUDGETS)
@pytest.mark.parametrize("name", ["fire", "five-barriers"])
def test_a_rare_state_is_found(name, kind):
    found = estimate(SWITCHED[name].tables, kind, **BUDGETS[kind])
    assert_right(found, SWITCHED[name].pf)
    assert "governing state" in found.message and "= 0" not in found.message


@pytest.mark.parametrize("kind", ["auto", "subset", "importance"])
def test_it_takes_no_formula(kind):
    assert_right(estimate(black_box(FIRE).tables, kind, **BUDGETS[kind]), FIRE.pf)


@pytest.mark.repeats_but("graded-auto", "cut set-subset")
@pytest.mark.parametrize("kind", ["auto", "subset"])
@pytest.mark.parametrize("case", MANY, ids=["graded", "k of n", "cut set"])
def test_thirty_bernoulli_variables_stay_affordable(case, kind):
    found = estimate(black_box(case).tables, kind, **BUDGETS[kind])
    assert_right(found, case.pf)
    assert found.n_evals < 200_000


def test_cut_sets_are_searched_until_no_new_one_shows():
    tables = {"variables": {name: bernoulli(0.01, size=15) for name in "abc"}, "model": {"g": "0.5 - max(a*b*c)"}}
    for seed in range(5):
        assert_right(estimate(tables, "auto", seed), 1 - (1 - 1e-6) ** 15)


@pytest.mark.parametrize("kind", ["subset", "importance", "line", "form"])
def test_a_state_may_show_only_in_a_rare_branch(kind):
    case = known("R - Q - 200*b*(H > 4.5)", beyond(0) + 0.1 * ndtr(-4.5), b=bernoulli(0.1), H=variable("normal", 0, 1))
    found = estimate(case.tables, kind, **BUDGETS.get(kind, {}))
    assert found.pf == pytest.approx(case.pf, rel=0.2) if kind == "form" else assert_right(found, case.pf) is None


@pytest.mark.parametrize("kind", ["importance", "cross_entropy", "form"])
def test_a_state_may_be_unable_to_fail(kind):
    variables = {"R": variable("lognormal", 100, 10), "Q": variable("lognormal", 70, 7), "hit": bernoulli(0.01)}
    found = estimate({"variables": variables, "model": {"g": "R - Q*hit"}}, kind, **BUDGETS.get(kind, {}))
    assert found.pf == pytest.approx(0.01 * ndtr(math.log(0.7) / math.sqrt(2 * math.log(1.01))), rel=0.2)
    assert (
        found.status == "approximate" if kind == "form" else (found.status, found.high < 1.3 * found.pf) == ("ok", True)
    )


def test_an_invalid_state_is_no_certain_failure():
    found = estimate(known("sqrt(1 - 2*a)*R - Q", 0, a=bernoulli(0.001)).tables, "form")
    assert found.status == "unreliable" and "a = 1" in found.message and "invalid" in found.message
    variables = {"a": bernoulli(0.01), "k": {"dist": "poisson", "mean": 2}}
    found = estimate({"variables": variables, "model": {"g": "sqrt(1 - 2*a)*9.5 - k"}}, "auto")
    assert (found.status, found.low) == ("unreliable", pytest.approx(0.99 * stats.poisson.sf(9, 2), rel=0.2))


@pytest.mark.parametrize("kind", ["form", "importance"])
def test_rare_events_that_are_passed_over_cast_doubt(kind, monkeypatch):
    monkeypatch.setattr(tuning.CONDITIONED, "most_variables", 3)
    found = estimate(known("R - Q - 70*sum(b)", 0, b=bernoulli(1e-8, size=5)).tables, kind, **BUDGETS.get(kind, {}))
    assert found.status == "unreliable" and found.message.startswith("2 ")


def test_a_cut_set_among_many_needs_the_climb(monkeypatch):
    assert estimate(MANY[2].tables, "form").pf == pytest.approx(MANY[2].pf, rel=0.05)
    monkeypatch.setattr(tuning.CUT_SETS, "patience", 0)
    monkeypatch.setattr(tuning.SAMPLE, "most", 500)
    assert estimate(MANY[2].tables, "form").pf != pytest.approx(MANY[2].pf, rel=0.05)


@pytest.mark.parametrize(
    ("table", "exact"),
    [
        ({"dist": "poisson", "mean": 2}, stats.poisson(2)),
        ({"dist": "scipy.stats.nbinom", "params": {"n": 3, "p": 0.6}}, stats.nbinom(3, 0.6)),
        ({"dist": "binomial", "n": 19, "p": 0.02, "lower": 1}, stats.binom(19, 0.02)),
    ],
)
@pytest.mark.parametrize("kind", ["auto", "form"])
def test_counts(table, exact, kind):
    counts = np.arange(table.get("lower", 0), 80)
    case = known("R - Q - 3*k", exact.pmf(counts) @ beyond(3 * counts) / exact.pmf(counts).sum(), k=table)
    found = estimate(case.tables, kind)
    assert found.pf == pytest.approx(case.pf, rel=0.005) if kind == "form" else assert_right(found, case.pf) is None


@pytest.mark.parametrize("kind", ["form", "sorm"])
def test_form_sums_over_the_states_and_names_the_governing_one(kind):
    tables = {"variables": {"R": variable("normal", 100, 10), "hit": bernoulli(0.1)}, "model": {"g": "R - 40 - 50*hit"}}
    found = estimate(tables, kind)
    assert (found.status, found.pf) == ("approximate", pytest.approx(0.015866, rel=1e-4))
    assert ndtr(-found.beta) == pytest.approx(found.pf) and "governing state is hit = 1" in found.message
    assert found.extras["design_point"] == pytest.approx([90, 1]) and found.extras["alpha"] == pytest.approx([-1, 0])
    assert found.extras["partial_factor"] == pytest.approx([0.9, math.nan], nan_ok=True)


CURVED, OPPOSED_IF_J = "3 - x - 0.12*y^2", "(1 - j)*(3.5 - x) + j*(x - 0.5)"


@pytest.mark.parametrize(
    "modes",
    [
        {"a": f"{CURVED} - 0.1*j", "b": "x - 0.5"},
        {"a": CURVED, "b": OPPOSED_IF_J},
        {"a": f"k*({CURVED}) + 1 - k", "b": OPPOSED_IF_J},
    ],
    ids=["in every state", "in one that does not govern", "behind a likelier one without a design point"],
)
def test_form_keeps_its_doubt_about_a_state(modes):
    variables = dict.fromkeys("xy", variable("normal", 0, 1)) | dict.fromkeys("jk", bernoulli(0.1))
    found = estimate({"variables": variables, "model": {"g": modes, "system": "parallel"}}, "form")
    assert found.status == "unreliable" and "curved modes may still fail together" in found.message


def test_form_takes_a_state_that_always_fails():
    case = known("where(b, -1, R - Q)", 1e-6 + beyond(0), b=bernoulli(1e-6))
    found = estimate(case.tables, "form")
    assert (found.status, found.pf) == ("approximate", pytest.approx(case.pf, rel=1e-4))


@pytest.mark.parametrize("kind", ["form", "auto", "subset", "importance"])
def test_with_only_discrete_variables_the_result_is_exact(kind):
    tables = {"variables": {"b": bernoulli(0.01, size=4)}, "model": {"g": "2.5 - sum(b)"}}
    found = estimate(tables, kind, **BUDGETS.get(kind, {}))
    assert found.pf == pytest.approx(stats.binom.sf(2, 4, 0.01), rel=1e-9)
    assert found.status == ("approximate" if kind == "form" else "ok")


def test_a_model_that_cannot_fail_says_so():
    tables = {"variables": {"b": bernoulli(0.01, size=4)}, "model": {"g": "5 - sum(b)"}}
    found = estimate(tables, "auto")
    assert (found.status, found.pf, found.high) == ("no_failures", 0, 0)


@pytest.mark.parametrize("kind", ["auto", "importance", "subset"])
@pytest.mark.parametrize("first", [True, False])
def test_a_discrete_variable_may_be_paired_with_a_load(kind, first):
    tables = known("R - Q - 20*b", 0, [["b", "Q", 0.15]], b=bernoulli(0.01)).tables
    tables["variables"] = dict(sorted(tables["variables"].items(), reverse=first))
    edge = stats.norm.isf(0.01)
    r, pf = 0.15 * math.sqrt(0.01 * 0.99) / stats.norm.pdf(edge), 0
    for loss, low, high in ((0, -9, edge), (20, edge, 9)):
        z = np.linspace(low, high, 4001)
        pf += np.trapezoid(stats.norm.pdf(z) * ndtr((loss + 5 * r * z - 50) / math.sqrt(89 - 25 * r * r)), z)
    assert_right(estimate(tables, kind, **BUDGETS[kind]), pf)


@pytest.mark.parametrize("pairs", [[["a", "b", 0.3]], [["a", "b", 0.3], ["a", "Q", 0.1], ["b", "Q", 0.1]]])
def test_paired_discrete_variables_agree_with_plain_samples(pairs):
    tables = known("R - Q - 45*a*b", 0, pairs, a=bernoulli(0.02), b=bernoulli(0.01)).tables
    found, plain = estimate(tables, "auto", target_cov=0.02), estimate(tables, "mc", samples=2e6)
    assert found.status == "ok" and abs(found.pf - plain.pf) < 4 * math.hypot(found.sd, plain.sd)


def test_a_curve_and_a_system_keep_their_results():
    variables, losses = known("1", 0, b=bernoulli(1e-4)).tables["variables"], np.array([20, 10, 0])
    curve = {"variables": variables, "model": {"response": "Q - R + 40*b", "threshold": (-losses).tolist()}}
    for found, loss in zip(estimates(curve, "subset"), losses, strict=True):
        assert_right(found, beyond([loss, loss + 40]) @ [1 - 1e-4, 1e-4])
    modes = {"g": {"hit": "R - Q - 40*b", "light": "70 - Q"}, "system": "series"}
    for kind in ("form", "importance"):
        found = estimate({"variables": variables, "model": modes}, kind, **BUDGETS.get(kind, {}))
        assert found.extras["mode_pf"] == pytest.approx([beyond([0, 40]) @ [1, 1e-4], ndtr(-4)], rel=0.25)


@pytest.mark.parametrize("kind", ["importance", "cross_entropy", "line"])
def test_the_strata_share_the_samples(kind):
    assert estimate(FIRE.tables, kind, samples=777).n_samples == 777


@pytest.mark.parametrize("kind", ["auto", "importance", "subset"])
def test_the_whole_reaches_the_target(kind):
    counts = np.arange(40)
    case = known("R - Q - 5*k", stats.poisson.pmf(counts, 1) @ beyond(5 * counts), k={"dist": "poisson", "mean": 1})
    found = estimate(case.tables, kind, target_cov=0.03)
    assert_right(found, case.pf)
    assert found.sd <= 0.03 * found.pf


@pytest.mark.parametrize("max_evals", [1, 40, 400, 3000, 20_000])
@pytest.mark.parametrize("case", [FIRE, MANY[2]], ids=["few", "many"])
def test_max_evals_is_a_hard_limit_and_never_a_wrong_ok(case, max_evals):
    found = estimate(case.tables, "auto", max_evals=max_evals)
    assert found.n_evals <= max_evals
    assert found.status != "ok" or found.low / 1.1 < case.pf < 1.1 * found.high


def test_a_shift_of_a_discrete_variable_gives_way_to_conditioning():
    assert_right(estimate(FIRE.tables, "subset", shift={"fire": 2, "R": -0.3}), FIRE.pf)
    assert estimate(FIRE.tables, "importance", samples=4000, offset={"fire": 1}).pf == pytest.approx(FIRE.pf, rel=0.1)


def test_many_common_events_are_left_to_the_method():
    tables = {"variables": {"b": bernoulli(0.5, size=200)}, "model": {"g": "124.5 - sum(b)"}}
    assert DiscreteVariables.of(problem(tables).space) is None
    assert_right(estimate(tables, "auto"), stats.binom.sf(124, 200, 0.5))


def test_mc_stays_plain():
    found = estimate(FIRE.tables, "mc", samples=1000)
    assert (found.n_evals, found.status) == (1000, "no_failures")


def test_states_are_listed_in_order_with_what_is_left():
    soil = {"dist": "discrete", "values": [1, 2, 3], "probabilities": [0.1, 0.6, 0.3]}
    tables = replace(known("R", 0, a=bernoulli(1e-9), s=soil, b=bernoulli(0.8))).tables
    variables = DiscreteVariables.of(problem(tables).space)
    expected = sorted(map(math.prod, product([1 - 1e-9, 1e-9], [0.1, 0.6, 0.3], [0.2, 0.8])), reverse=True)
    listing = Listing(variables.groups)
    for at, probability in enumerate(expected):
        assert listing.left == pytest.approx(sum(expected[at:]), rel=1e-12, abs=0)
        assert np.exp(variables.log_probability(listing.take(1))) == pytest.approx([probability], rel=1e-12, abs=0)
    assert (listing.left, listing.take(1).size) == (0, 0)
