"""The curves of `auto`, `mc` and `form` against quadrature."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from relstudy.algorithms.anchors import learning, tuning
from relstudy.algorithms.periods.tuning import EFFECTIVE
from relstudy.design.readings import BetaReading
from tests.ageing import further_problems, problems
from tests.ageing.problems import followed, gumbel, ln

ERRORS = 4.5  # standard errors, for the worst of some tens of periods
YEARS = np.array([1, 10, 25, 50]) - 1


def assert_near(found, known, cov=0.05):
    live = known.pf > 0
    assert set(found.status) == {"ok"}, found.message
    assert (np.diff(found.pf) >= 0).all() and not found.pf[~live].any()
    assert (found.sd[live] <= cov * found.pf[live]).all()
    assert (abs(found.pf - known.pf) <= ERRORS * found.sd).all()
    # Where few fail first, the interval is lopsided, and the standard error says little.
    reach = np.maximum(found.period_pf_high - found.period_pf, found.period_pf - found.period_pf_low)
    assert (abs(found.period_pf - known.period_pf) <= ERRORS / 1.96 * reach).all()
    np.testing.assert_allclose(np.cumprod(1 - found.period_pf), 1 - found.pf, rtol=1e-9)


def test_the_quadrature_gives_the_published_curve():
    known = problems.decay()
    np.testing.assert_allclose(known.pf[YEARS], [3.2645e-5, 4.8908e-4, 2.6635e-3, 2.4340e-2], rtol=1e-4)
    np.testing.assert_allclose(known.period_pf[YEARS], [3.2645e-5, 6.9285e-5, 2.4560e-4, 2.0095e-3], rtol=1e-4)


@pytest.mark.repeats_but("decay", "slow load", "permanent", "nothing renews", "inspected")
@pytest.mark.parametrize("form", problems.FORMS)
def test_auto_is_precise_in_every_period(form):
    known = problems.drawn(form, 0)
    assert_near(followed(known.tables), known)


@pytest.mark.repeats_but("accident", "one period")
@pytest.mark.parametrize("form", ["accident", "odd rates", "seasons", "one period", "tested system"])
def test_auto_is_precise_on_further_forms(form):
    known = further_problems.drawn(form, 0)
    assert_near(followed(known.tables), known)


@pytest.mark.parametrize(
    "known",
    [
        problems.decay(17, periods=20),
        problems.slow_load(22, every=3, periods=10, survived=4),
        problems.corrosion(1.7, periods=30, survived=25, reading=0.1, proof=1.3),
    ],
    ids=["decay", "slow load", "inspected"],
)
def test_mc_counts_whole_histories(known):
    found = followed(known.tables, "mc", samples=40_000)
    assert found.whole.n_evals == 40_000
    assert_near(found, known, cov=0.2)


def test_mc_goes_on_until_the_first_period_meets_the_target():
    known = problems.decay(20, periods=10)
    assert_near(followed(known.tables, "mc", target_cov=0.1), known, cov=0.1)


def test_a_period_without_failures_has_a_bound_and_its_own_status():
    found = followed(problems.decay(36).tables, "mc", samples=5000)
    assert (found.status[0], found.status[-1]) == ("no_failures", "ok")
    assert found.high[0] == pytest.approx(1 - 0.025 ** (1 / 5000))


def test_the_curve_stays_precise_where_few_survive():
    known = problems.decay(30, rate=0.016)
    found = followed(known.tables)
    assert known.pf[-1] > 0.999 and found.sd[-1] < 0.002
    assert_near(found, known)


def test_without_renewals_or_decay_nothing_fails_after_the_first_period():
    known = problems.nothing_renews(rate=0, periods=5)
    found = followed(known.tables)
    assert_near(found, known)
    assert not found.period_pf[1:].any() and (found.period_pf_high[1:] < 0.02 * found.pf[0]).all()


def test_a_spike_gets_an_anchor_or_else_a_doubt(monkeypatch):
    """The prop lies among 40 variables, where the wide part of the final density is of no use."""
    known = problems.spike(prop=4)
    known.tables["variables"]["idle"] = {"dist": "normal", "mean": 0, "sd": 1, "size": 40}
    assert_near(followed(known.tables), known)
    monkeypatch.setattr(tuning.ANCHORS, "most", 2)
    assert "Period 17 fails in a way" in followed(known.tables, max_evals=60_000).message[20]


@pytest.mark.parametrize("lacking", [[0], [0, 1]], ids=["one", "all"])
def test_a_state_keeps_its_doubt_where_no_failure_was_found(lacking, monkeypatch):
    in_stratum, strata = learning._in_stratum, itertools.count()

    def finds_none(*given):
        learned = yield from in_stratum(*given)
        return replace(learned, mixture=None, doubt="Look again.") if next(strata) in lacking else learned

    monkeypatch.setattr(learning, "_in_stratum", finds_none)
    variables = {"Q": normal(0, 1, renews=1), "flaw": {"dist": "bernoulli", "p": 0.05}}
    found = followed({"time": {"periods": 1}, "variables": variables, "model": {"g": "4 - flaw - Q"}})
    assert next(strata) == 2 and found.whole.status == "unreliable" and "Look again." in found.whole.message


def test_a_design_hears_of_a_doubt_that_only_the_periods_have(monkeypatch):
    monkeypatch.setattr(EFFECTIVE, "to_trust", 1e9)
    whole = followed(problems.decay(periods=3).tables).whole
    [(status, message)] = BetaReading.of(whole, 3, True).doubts
    assert whole.status == "ok" and status == "unreliable" and "too few for an error bar" in message


def test_a_mode_that_survival_rules_out_does_not_hide_the_next():
    u, w = problems.nodes()
    hazards = problems.exceeds(10, 0.2, problems.lognormal(45, 0.12, u) * np.ones((20, 1)))
    variables = {"A": {"dist": "normal", "mean": 1.5, "sd": 1}, "R": ln(45, 0.12), "Q": gumbel(10, 0.2)}
    known = problems.known(variables, "min(A, R - Q)", problems.first_failures(hazards) @ w, survived=5)
    assert_near(followed(known.tables), known)


def test_clocks_of_any_rates_agree_with_plain_histories():
    variables = {"R": ln(30, 0.1), "A": gumbel(5, 0.3, 2), "B": gumbel(5, 0.3, 3), "C": gumbel(5, 0.3, 7)}
    tables = {"time": {"periods": 14}, "variables": variables, "model": {"g": "R*(1 - 0.01*t) - A - B - C"}}
    rng, n, t = np.random.default_rng(0), 400_000, np.arange(14)
    scale = 1.5 * 6**0.5 / np.pi
    loads = sum(rng.gumbel(5 - np.euler_gamma * scale, scale, (14, n))[t // rate] for rate in (2, 3, 7))
    failed = problems.lognormal(30, 0.1, rng.standard_normal(n)) * (0.99 - 0.01 * t[:, None]) <= loads
    pf = np.logical_or.accumulate(failed).mean(axis=1)
    for found in (followed(tables), followed(tables, "mc", samples=1e5)):
        assert (abs(found.pf - pf) <= ERRORS * np.hypot(found.sd, np.sqrt(pf / n))).all()


def normal(mean, sd, **more):
    return {"dist": "normal", "mean": mean, "sd": sd, **more}


def over_ten(variables, g, **tables):
    return {"time": {"periods": 10}, "variables": variables, "model": {"g": g}, **tables}


def from_hazards(tables, hazards, weights):
    ends = problems.first_failures(np.broadcast_to(hazards, (10, len(weights)))) @ weights
    return problems.known(tables["variables"], tables["model"], ends)._replace(tables=tables)


ONE = np.ones(1)
U, W = problems.nodes()
PLACES = {"at": [0, 1], "kernel": "exponential", "correlation_length": 1}
DEPENDENT = {
    "pair": from_hazards(
        over_ten(
            {"a": normal(0, 1, renews=1), "R": normal(6, 1), "b": normal(0, 1, renews=1)},
            "R - a - b",
            correlation={"pairs": [["a", "b", 0.5]]},
        ),
        ndtr(-(6 + U) / 3**0.5),
        W,
    ),
    "copula": from_hazards(
        over_ten(
            {"a": normal(0, 1, renews=1), "b": normal(0, 1, renews=1)},
            "3.5 - a",
            correlation={"copulas": [{"variables": ["b", "a"], "family": "t", "tau": 0.5, "df": 4}]},
        ),
        ndtr(-3.5),
        ONE,
    ),
    "child of a load": from_hazards(
        over_ten({"a": normal(0, 1, renews=1), "b": normal("a", 1)}, "5 - b"), ndtr(-5 / 2**0.5), ONE
    ),
    "load of a parent": from_hazards(
        over_ten({"a": normal(0, 1), "b": normal("a", 1, renews=1)}, "5 - b"), ndtr(U - 5), W
    ),
    "vector": from_hazards(over_ten({"a": normal(0, 1, size=4, renews=1)}, "7 - sum(a)"), ndtr(-3.5), ONE),
    "field": from_hazards(
        over_ten({"a": normal(0, 1, field=PLACES, renews=1)}, "6 - sum(a)"), ndtr(-6 / (2 + 2 / np.e) ** 0.5), ONE
    ),
}


@pytest.mark.parametrize("name", DEPENDENT)
def test_dependent_variables_renew_together(name):
    assert_near(followed(DEPENDENT[name].tables), DEPENDENT[name])


def test_the_parameters_of_a_predictive_load_are_drawn_once():
    data = np.array([9.1, 10.4, 11.2, 8.7, 10.0, 10.9])
    tables = over_ten({"Q": {"dist": "normal", "data": data.tolist(), "renews": 1}}, "16 - Q")
    chi, shift, weights = problems.plane(201, 121)
    sd = data.std(ddof=1) * np.sqrt(5 / np.where(chi < 0, stats.chi2.ppf(ndtr(chi), 5), stats.chi2.isf(ndtr(-chi), 5)))
    known = from_hazards(tables, ndtr((data.mean() + sd * shift / 6**0.5 - 16) / sd), weights)
    assert known.pf[-1] < 0.8 * 10 * known.pf[0]  # which independent draws would give
    assert_near(followed(tables), known)


@pytest.mark.parametrize("kind", ["auto", "mc"])
def test_a_measured_draw_of_a_slow_load_holds_until_it_renews(kind):
    variables = {"S": normal(0, 1, renews=5), "Q": normal(0, 1, renews=1)}
    tables = over_ten(variables, "4 - S - Q", evidence={"weighed": {"measured": "S", "value": 2, "sd": 1, "t": 7}})
    early, late = (problems.first_failures(ndtr(np.tile(load - 4, (5, 1)))) @ W for load in (U, 1 + U / 2**0.5))
    known = problems.known(variables, "", np.r_[early[:-1], early[-1] * late])
    assert_near(followed(tables, kind, **({"target_cov": 0.05} if kind == "mc" else {})), known)


@pytest.mark.parametrize(
    "known",
    [problems.decay(periods=25), problems.slow_load(periods=15, survived=3), problems.nothing_renews(periods=15)],
    ids=["decay", "slow load", "nothing renews"],
)
def test_form_combines_the_periods(known):
    """FORM's error in β stays that of the first period. Taking the worst period alone would add 0.3 to it."""
    found = followed(known.tables, "form")
    assert set(found.status) == {"approximate"}
    live = known.pf > 0
    assert np.ptp(stats.norm.isf(found.pf[live]) - stats.norm.isf(known.pf[live])) < 0.05
    assert 0.5 < found.pf[-1] / known.pf[-1] < 1.1


def test_form_is_exact_for_planes():
    known = DEPENDENT["pair"]
    found = followed(known.tables, "form")
    np.testing.assert_allclose(found.pf, known.pf, rtol=3e-3)
    np.testing.assert_allclose(found.period_pf, known.period_pf, rtol=3e-3)


def test_form_keeps_its_digits_where_survival_was_unlikely():
    ends = problems.first_failures(np.tile(ndtr(2 - 0.3 * U), (10, 1))) @ W
    known = problems.known({"R": normal(-2, 0.3), "Q": normal(0, 1, renews=1)}, "R - Q", ends, survived=4)
    found = followed(known.tables, "form")
    assert found.whole.extras["evidence_probability"] == pytest.approx(ends[4:].sum(), rel=0.01)
    np.testing.assert_allclose(found.pf, known.pf, rtol=0.01)


def test_with_few_calls_auto_takes_a_surrogate():
    known = problems.decay(periods=10)
    found = followed(known.tables, max_evals=200)
    assert found.whole.extras["chosen_method"] == "surrogate" and found.whole.n_evals <= 200
    assert_near(found, known)


def test_a_surrogate_does_not_vouch_for_a_jump_in_time():
    found = followed(problems.spike(periods=7, year=2).tables, max_evals=100, target_cov=0.2)
    assert "ok" not in set(found.status)


@pytest.mark.repeats_but("a load")
@pytest.mark.parametrize("extra", [ln(7, 0.4), normal(0, 5)], ids=["a load", "a load whose median is 0"])
def test_a_surrogate_does_not_vouch_for_a_smooth_peak_between_its_periods(extra):
    """It is refined at t = 1, 7, 14 and 20, where the peak is nothing."""
    variables = {"R": ln(26, 0.1), "T": extra, "Q": gumbel(10, 0.15)}
    tables = {"time": {"periods": 20}, "variables": variables, "model": {"g": "R - Q - T*exp(-2*(t - 10)^2)"}}
    found = followed(tables, max_evals=300, target_cov=0.2)
    assert set(found.status) == {"unreliable"} and "does not foresee period" in found.message[-1]
