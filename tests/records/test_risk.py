"""`[risk]` fits a lognormal curve along a sweep, and integrates it over the hazard."""

import csv

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import ndtr

import relstudy
from benchmarks import risk_coverage
from relstudy import plot
from relstudy.derived import annual_rate, fragility
from relstudy.study.hazard import Hazard
from tests import figures
from tests.records import motions
from tests.running import command

STRIPES, COLLAPSES = np.array([0.2, 0.3, 0.4, 0.6, 0.7, 0.8, 0.9, 1.0]), np.array([0, 0, 0, 4, 6, 13, 12, 16])
POWER_LAW = {"over": "im", "hazard": "1e-4*im^-2.5", "years": 50}
SWEEP = {"im": [0.2, 0.35, 0.6, 1, 1.7, 3]}
LOGNORMAL = {"R": {"dist": "lognormal", "median": 1, "log_sd": 0.4}}


def closed_form(median, dispersion, slope=2.5):
    return 1e-4 * median**-slope * np.exp((slope * dispersion) ** 2 / 2)


def tables(**changes):
    base = {"sweep": SWEEP, "variables": LOGNORMAL, "model": {"g": "R - im"}, "methods": {"form": {}}}
    return base | {"risk": POWER_LAW} | changes


def run(out, **changes):
    return relstudy.run(relstudy.Study(**tables(**changes)), out, workers=0, quiet=True)


def holds(group, name, truth):
    return np.all((group[f"{name}_low"] <= truth) & (truth <= group[f"{name}_high"]))


def counted(out, collapses, stripes=STRIPES, count=40):
    """Runs records of which so many collapse at each stripe."""
    motions.pulses(out, np.arange(count) + 0.5)
    model = {"python": lambda ground: {"rank": abs(ground).max()}, "g": "rank - interp(im, stripes, collapses)"}
    given = {"parameters": {"stripes": stripes, "collapses": collapses}, "sweep": {"im": stripes}}
    return motions.run(out, model=model, risk=POWER_LAW, methods={"mc": {}}, **given)["mc"]


def test_the_example_of_baker(tmp_path):
    mc = counted(tmp_path, COLLAPSES)
    found = [mc.fragility_median, mc.fragility_dispersion, mc.annual_rate, mc.lifetime_pf]
    np.testing.assert_allclose(found, [1.07612, 0.429237, 1.48048e-4, 7.3751e-3], 1e-5)
    assert mc.risk_status == "ok"
    share = np.interp(np.log([0.2, 1]), np.log(mc.risk_intensity), mc.risk_share)
    assert np.diff(share) * mc.annual_rate.item() == pytest.approx(7.76e-5, 5e-3)
    # The same records serve every stripe, so the error is above that of independent counts.
    assert np.log(mc.fragility_median_high / mc.fragility_median_low) / (2 * 1.96) > 1.3 * 0.0710


def test_independent_counts_have_the_errors_of_probit_regression():
    pf = COLLAPSES / 40
    fit = fragility.fit_counts(fragility.Stripes(STRIPES, pf, stats.norm.ppf(pf), pf, pf, np.full(8, 40)), False)
    (a, b), [covariance] = fit.line, fit.covariances
    gradients = np.array([[-1 / b, a / b**2], [0, -1 / b**2]])
    np.testing.assert_allclose(np.sqrt(np.diag(gradients @ covariance @ gradients.T)), [0.0710, 0.0821], 0.02)


@pytest.mark.parametrize(
    ("collapses", "status", "words"),
    [
        ([0, 0, 0, 0, 40, 40, 40, 40], "not_converged", "separate perfectly: nothing fails below 0.7"),
        ([0, 0, 0, 17, 40, 40, 40, 40], "not_converged", "separate perfectly"),
        ([0] * 8, "no_failures", "Nothing failed up to 1"),
        ([40] * 8, "not_converged", "Everything failed"),
        ([30, 25, 20, 15, 10, 5, 0, 0], "not_converged", "does not rise"),
        ([0, 18, 19, 19, 19, 19, 40, 40], "unreliable", "fits badly"),
        ([0, 0, 0, 0, 0, 1, 2, 4], "unreliable", "beyond the stripes, most from above 1"),
        ([20, 28, 33, 38, 39, 39, 40, 40], "unreliable", "beyond the stripes, most from below 0.2"),
    ],
)
def test_flags(collapses, status, words, tmp_path):
    mc = counted(tmp_path, collapses)
    assert mc.risk_status == status and words in mc.risk_message.item()
    assert np.isnan(mc.annual_rate) == (status != "unreliable")


@pytest.mark.repeats
@pytest.mark.parametrize("name", ["erratic records", "the variable dominates", "11 records"])
def test_the_intervals_hold_over_sets_of_records(name):
    has_curve, _, median, rate, *_ = risk_coverage.coverage(risk_coverage.HELD_OUT[name], 200)
    assert min(has_curve, median, rate) >= 0.9


def test_every_method_gives_a_curve_for_each_threshold_and_case(tmp_path):
    methods = {"form": {}, "mc": {"samples": 2e4, "replicates": 2}, "importance": {"samples": 2000}}
    tree = run(
        tmp_path,
        sweep={"im": [1.7, 0, 0.2, 0.35, 0.6, 1, 3]},
        cases={"k": [2, 3], "life": [10, 100]},
        model={"response": "im/R + 1e-9*R", "threshold": [0.8, 1.2]},
        methods=methods,
        risk={"over": "im", "hazard": "1e-4*im^-k", "years": "life"},
    )
    form, exact = tree["form"], closed_form(np.array([0.8, 1.2]), 0.4, np.array([[2], [3]]))
    np.testing.assert_allclose(form.annual_rate, exact, 1e-3)
    np.testing.assert_allclose(form.lifetime_pf, 1 - np.exp(-exact * [[10], [100]]), 1e-3)
    assert form.annual_rate_low.isnull().all()
    assert tree["mc"].annual_rate.dims == ("case", "replicate", "threshold")
    for group in (tree["mc"].isel(replicate=1), tree["importance"]):
        sd = (group.annual_rate_high - group.annual_rate_low) / 4
        assert np.all(abs(group.annual_rate - exact) < 4 * sd) and np.all(sd < 0.05 * exact)
    assert set(tree["mc"].risk_status.values.ravel()) == {"ok"}


@pytest.mark.repeats_but("mc-True")
@pytest.mark.parametrize(("kind", "shared"), [("mc", False), ("mc", True), ("importance", True)])
def test_the_intervals_hold_whether_or_not_the_stripes_share_their_draws(kind, shared, tmp_path):
    sweep = {"im": np.geomspace(0.3, 1.5, 10 if kind == "mc" else 4)}
    found = run(tmp_path, sweep=sweep, methods={kind: {"samples": 300}}, replicates=50, common_random_numbers=shared)[
        kind
    ]
    for name, truth in (("fragility_median", 1), ("annual_rate", closed_form(1, 0.4))):
        held = (found[f"{name}_low"] <= truth) & (truth <= found[f"{name}_high"])
        assert held.mean() > 0.95 - 3 * np.sqrt(0.05 * 0.95 / 50)


@pytest.mark.parametrize(
    "method", [{"kind": "form"}, {"kind": "mc", "samples": 1e6}, {"kind": "importance", "samples": 2e4}]
)
def test_a_curve_that_is_not_lognormal_is_flagged_or_its_interval_holds(method, tmp_path):
    sweep = {"im": np.geomspace(0.2, 1.6, 7)}
    for capacity, law in (
        ({"dist": "weibull", "scale": 1, "shape": 4}, stats.weibull_min(4)),
        ({"dist": "scipy.stats.gamma", "params": {"a": 60, "scale": 1 / 60}}, stats.gamma(60, scale=1 / 60)),
    ):
        found = run(tmp_path, sweep=sweep, variables={"R": capacity}, methods={"m": method})["m"]
        exact = law.expect(lambda x: 1e-4 * x**-2.5)
        if found.risk_status == "unreliable":
            assert "fits badly" in found.risk_message.item()
        elif method["kind"] == "form":
            assert capacity["dist"] != "weibull" and found.annual_rate == pytest.approx(exact, 0.1)
        else:
            assert capacity["dist"] != "weibull" and holds(found, "annual_rate", exact)


def test_a_table_is_interpolated_on_logarithmic_axes_and_a_new_hazard_calls_no_model(tmp_path, model_calls):
    run(tmp_path, risk=None)
    model_calls.clear()
    x, rates = np.array([0.1, 0.4, 0.9, 1.5]), np.array([1e-2, 2e-3, 2e-4, 1e-5])
    (tmp_path / "site.csv").write_text("Site A\n\nsa;rate\n0;0,5\n0,1;0,01\n0,4;0,002\n0,9;2e-4\n1,5;1e-5\n9;0\n")
    file = str(tmp_path / "site.csv")
    slopes = np.diff(np.log(rates)) / np.diff(np.log(x))

    def part(at, start, stop):
        def density(im):
            return ndtr(np.log(im) / 0.4) * -slopes[at] * rates[at] / im * (im / x[at]) ** slopes[at]

        return integrate.quad(density, start, stop, epsabs=0)[0]

    beyond = part(0, 0, 0.1) + part(2, 1.5, np.inf)
    exact = beyond + sum(part(at, *x[at : at + 2]) for at in range(3))
    for hazard in (
        {"intensity": x, "rate": rates},
        {"intensity": "xs", "rate": list(rates[::-1])},
        {"intensity": {"file": file, "column": "sa"}, "rate": {"file": file, "column": "rate"}},
    ):
        form = run(tmp_path, parameters={"xs": x[::-1]}, risk={"over": "im", "hazard": hazard})["form"]
        assert form.annual_rate == pytest.approx(exact, 2e-4) and form.risk_status == "approximate"
        assert f"{beyond / exact:.1%} of the rate comes from beyond the hazard's table" in form.risk_message.item()
    assert not model_calls


def test_two_stripes_cannot_test_the_shape(tmp_path):
    mc = run(tmp_path, sweep={"im": [0.01, 0.5, 2]}, methods={"mc": {"samples": 1000}})["mc"]
    assert mc.risk_status == "approximate" and "Two stripes" in mc.risk_message.item()


def test_a_table_in_another_unit_is_flagged(tmp_path):
    form = run(tmp_path, risk={"over": "im", "hazard": {"intensity": [0.01, 0.1], "rate": [1e-2, 1e-4]}})["form"]
    assert form.risk_status == "unreliable" and "sweep's unit" in form.risk_message.item()


@pytest.mark.parametrize(
    ("hazard", "function"),
    [
        ("1e-4*in_g^-2", lambda x: 1e-4 * (x / 9.81) ** -2),
        ("1e-4*exp(-0.3*log(im)^2 - 2*log(im))", lambda x: 1e-4 * np.exp(-0.3 * np.log(x) ** 2 - 2 * np.log(x))),
        ("0.01*(1 - im/4)^3", lambda x: 0.01 * max(1 - x / 4, 0) ** 3),
        ("1 - exp(-exp(-(im - 0.2)/0.1))", lambda x: -np.expm1(-np.exp(-(x - 0.2) / 0.1))),
    ],
)
def test_formulas_of_the_hazard(hazard, function, tmp_path):
    form = run(tmp_path, parameters={"in_g": "im/9.81"}, risk={"over": "im", "hazard": hazard})["form"]
    assert form.annual_rate == pytest.approx(stats.lognorm(0.4).expect(function, epsabs=0), 1e-3)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"over": "in"}, "risk.over: 'in' is not a swept parameter"),
        ({"hazard": None}, "risk.hazard: is missing"),
        ({"hazard": 1e-4}, "risk.hazard: must be a formula or a table"),
        ({"hazard": "1e-4"}, "does not use the intensity 'im'"),
        ({"hazard": "475*im^2"}, "risk.hazard: rises .* not a return period"),
        ({"hazard": "1 - im"}, "risk.hazard: is -0.00.* at the intensity 1"),
        ({"hazard": "R/im"}, "uses 'R', which is a random variable"),
        ({"hazard": {"intensity": [1, 2]}}, "risk.hazard.rate: is missing"),
        ({"hazard": {"intensity": [1, 2], "rate": [1]}}, "has 2 intensities, but 1 rates"),
        ({"hazard": {"intensity": [1], "rate": [1]}}, "risk.hazard: has only one row"),
        ({"hazard": {"intensity": [1, 1], "rate": [2, 1]}}, "risk.hazard.intensity: has 1 twice"),
        ({"hazard": {"intensity": [1, 2], "rate": [1, 2]}}, "risk.hazard.rate: rises"),
        ({"hazard": {"intensity": [1, 2], "rate": [-3, -4]}}, "not their logarithms"),
        ({"hazard": {"intensity": [1, 2], "rate": ["im", 0.1]}}, "uses 'im', which changes along the curve"),
        ({"years": 0}, "risk.years: must be positive"),
    ],
)
def test_mistakes_are_named(changes, words):
    with pytest.raises(relstudy.StudyError, match=words):
        relstudy.Study(**tables(risk=POWER_LAW | changes))


def test_its_names_are_reserved_only_beside_it():
    taken = tables(sweep=SWEEP | {"annual_rate": [1], "ground": [1], "record": [1]})
    assert len(relstudy.Study(**taken | {"risk": None}).grid()) == 6
    with pytest.raises(relstudy.StudyError, match=r"^sweep\.annual_rate: is the name of a result of \[risk\][^\n]*$"):
        relstudy.Study(**taken)


def test_a_stripe_without_an_estimate_is_left_out_and_flagged(tmp_path):
    found = run(tmp_path, model={"g": "where(im == 0.6, log(-R), R - im)"}, methods={"mc": {"samples": 1e4}})["mc"]
    assert found.risk_status == "unreliable" and "stripe at 0.6 has no estimate" in found.risk_message.item()
    assert found.fragility_median == pytest.approx(1, 0.02)


def test_the_text_and_the_figures_show_the_risk(tmp_path):
    mc = counted(tmp_path, COLLAPSES)
    assert "1.48e-4 (" in command("show", tmp_path / "out").output
    row = next(csv.DictReader(command("show", tmp_path / "out", "--csv").output.splitlines()))
    assert float(row["annual_rate_high"]) == mc.annual_rate_high
    tree = relstudy.open_results(tmp_path / "out")
    ax = plot.stripes(tree)
    np.testing.assert_allclose(figures.marks(ax, "o"), np.transpose([STRIPES, COLLAPSES / 40])[3:])
    assert figures.has_line(ax, mc.fragility_curve) and figures.legend(ax)[0] == "median 1.08, σ = 0.43"
    x, density = plot.risk_shares(tree).lines[0].get_data()
    assert np.trapezoid(density, np.log2(x)) == pytest.approx(100 * (1 - 1e-4 * 4**-2.5 / 1.48e-4), 0.01)
    assert len(plot.spectra(tree).lines) == 41


@pytest.mark.parametrize(
    ("law", "at", "samples"),
    [
        (stats.gamma(16), [0.15, 0.4, 0.7, 0.9], 10_000),  # a bend that the stripes hint at
        (stats.fisk(7), [0.15, 0.4, 0.7, 0.9], 10_000),  # a tail that they do not reach
        (stats.gumbel_r(6), [1e-4, 0.01, 0.1, 0.3, 0.6, 0.9, 0.98], 300),
    ],
)
def test_the_intervals_allow_for_a_misfit_that_the_stripes_cannot_prove(law, at, samples):
    x, hazard = law.ppf(at), Hazard(np.array([0.0, 1.0]), np.array([0.0, -3]), tabulated=False)
    truths, held = (law.median(), law.expect(lambda x: x**-3, lb=0.1)), []
    for pf in np.random.default_rng(0).binomial(samples, at, (60, len(at))) / samples:
        ends = np.clip(pf + np.outer([-2, 2], np.sqrt(pf * (1 - pf) / samples) + 1 / samples), 0, 1)
        stripes = fragility.Stripes(x, pf, stats.norm.ppf(pf), *ends, np.full(len(x), samples))
        found = annual_rate.assess(fragility.fit_counts(stripes, False), stripes, hazard)
        if found.verdict.status == "ok":
            each = zip((found.medians, found.rates), truths, strict=True)
            held.append([values.min() <= truth <= values.max() < 1.5 * truth for values, truth in each])
    assert len(held) > 30 and np.mean(held, axis=0).min() > 0.95 - 3 * np.sqrt(0.05 * 0.95 / len(held))


def test_failures_that_need_no_intensity_are_flagged_where_they_matter(tmp_path):
    found = run(
        tmp_path,
        sweep={"p": [1e-12, 3e-4], "im": [0, 0.5, 0.7, 1, 1.7, 3]},
        variables=LOGNORMAL | {"flaw": {"dist": "bernoulli", "p": "p"}},
        model={"g": "where(flaw > 0, -1, R - im)"},
        methods={"mc": {"samples": 1e5}},
        risk={"over": "im", "hazard": "5*exp(-12*im)"},
    )["mc"]
    assert list(found.risk_status.values) == ["ok", "unreliable"] and "intensity 0" in found.risk_message.values[1]
