import math

import numpy as np
import pytest
from scipy.special import ndtr

import relstudy
from relstudy.algorithms.levels.chains import ChainTarget, fill_by_chains
from relstudy.algorithms.levels.moves import Moves, crossover
from relstudy.algorithms.levels.run import run_levels
from relstudy.estimate import Status
from relstudy.streams import Stream
from tests import harness
from tests.generated import black_box
from tests.problems import BENCHMARKS, PITFALLS, variable

NORMAL = variable("normal", 0, 1)


def study(g, **model):
    return {"variables": {"x1": NORMAL, "x2": NORMAL}, "model": {"g": g, **model}}


def linear(dim, beta):
    return {"variables": {"x": NORMAL | {"size": dim}}, "model": {"g": f"{beta} - sum(x)/sqrt({dim})"}}


def runs(tables, count, **settings):
    return harness.estimates(tables, "subset", replicates=count, **settings)


def assert_unbiased(values, truth):
    assert abs(np.mean(values) - truth) < 3.5 * np.std(values, ddof=1) / math.sqrt(len(values))


def assert_seldom_ok_and_wrong(found, truth):
    wrong = sum(each.status is Status.OK and not each.holds(truth) for each in found)
    assert wrong <= 0.05 * len(found) + 3 * math.sqrt(0.05 * 0.95 * len(found))


@pytest.mark.repeats_but("*sampler*")
@pytest.mark.parametrize(
    "settings",
    [
        {"sampler": "conditional"},
        {"sampler": "mmh"},
        {"sampler": "crossover-mh"},
        {"p0": 0.3},
        {"p0": 0.013},
        {"shift": {"x[0]": 1}},
        {"shift": {"x": 0.3}},
    ],
    ids=str,
)
def test_estimate_and_its_error_match_the_scatter(settings):
    found, truth = runs(linear(10, 3.5), 80, **settings), ndtr(-3.5)
    pf, sd = np.array([(each.pf, each.sd) for each in found]).T
    assert_unbiased(pf, truth)
    assert_seldom_ok_and_wrong(found, truth)
    assert math.sqrt(np.mean(sd**2)) == pytest.approx(pf.std(ddof=1), rel=0.3)
    assert sum(each.status is Status.OK for each in found) >= 0.85 * len(found)


@pytest.mark.parametrize("sampler", ["conditional", "mmh", "crossover-mh"])
def test_long_chains_keep_the_normal_law_within_a_subset(sampler):
    tables, rng, chains = study("1 - x1"), np.random.default_rng(0), 4000
    model = ChainTarget(harness.problem(tables), None, False)
    u = rng.standard_normal((2, 10 * chains))
    seeds = harness.finish(model.at(u[:, u[0] >= 1][:, :chains]), tables)
    moves = Moves(Stream.named("moves"), sampler, seeds.u, np.arange(chains), 29, 0.6)
    points, _, acceptance = harness.finish(fill_by_chains(model, moves, seeds, 0.0, 30 * chains), tables)
    last = points.u[:, -chains:]
    assert acceptance > 0.3
    assert_unbiased(last[0], math.exp(-0.5) / math.sqrt(2 * math.pi) / ndtr(-1))
    assert_unbiased(last[1] ** 2, 1)
    assert abs(np.corrcoef(last[1], seeds.u[1])[0, 1]) < 0.3


def test_crossover_as_printed_is_biased_and_says_so():
    found = runs(linear(50, 3.5), 20, sampler="crossover")
    assert all(each.status is Status.UNRELIABLE and "crossover-mh" in each.message for each in found)
    assert np.median([each.pf for each in found]) > 3 * ndtr(-3.5)


def test_crossover_gives_each_of_ten_distinct_pairs_ten_children():
    children, parent = crossover(np.random.default_rng(0), np.eye(10), 100)
    pairs, counts = np.unique(children != 0, axis=1, return_counts=True)
    assert list(counts) == [10] * 10
    assert (pairs.sum(axis=0) == 2).all()
    assert (children[parent, np.arange(100)] != 0).all()
    np.testing.assert_allclose(children.sum(axis=0), 1)  # on the line through both parents


@pytest.mark.repeats_but("first-level-fails-*", "zero-where-it-fails-*", "sign-only-*", "vector-sum-*")
@pytest.mark.parametrize(
    ("name", "samples"),
    [
        ("first-level-fails", 1000),
        ("uneven-chains", 25),
        ("uneven-chains", 115),
        ("uneven-chains", 133),
        ("ties", 1000),
        ("zero-where-it-fails", 1000),
        ("sign-only", 1000),
        ("vector-sum", 1000),
        ("two-sided", 1000),
    ],
)
def test_pitfalls(name, samples):
    known = black_box(PITFALLS[name])
    found = runs(known.tables, 300 if samples < 1000 else 60, samples=samples, cross_check=False)
    assert_unbiased([each.pf for each in found], known.pf)
    assert_seldom_ok_and_wrong(found, known.pf)
    assert all(each.n_samples % samples == 0 and each.n_evals <= each.n_samples for each in found)


@pytest.mark.repeats
def test_chains_that_follow_the_lesser_mode_are_flagged():
    known = black_box(BENCHMARKS["RP110"])
    found = runs(known.tables, 60)
    assert_seldom_ok_and_wrong(found, known.pf)
    lost = [each for each in found if each.pf < known.pf / 30]
    assert len(lost) > 10
    assert all(each.status is Status.UNRELIABLE and "missed failures" in each.message for each in lost)
    assert all(each.extras["scout_pf_low"] > each.pf for each in lost)


@pytest.mark.parametrize("shift", [2, 4])
def test_a_shift_away_from_one_of_two_modes_is_flagged(shift):
    found = harness.estimate(PITFALLS["two-sided"].tables, "subset", shift={"x": shift})
    assert found.status is Status.UNRELIABLE
    assert "at x = -4" in found.message


@pytest.mark.parametrize(
    ("tables", "settings", "words", "name", "most"),
    [
        (linear(30, 5), {"samples": 30}, "descend from few", "effective_ancestors", 2),
        (
            linear(1, 0) | {"model": {"g": "abs(x[0] - 1) - 1e-4"}},
            {"sampler": "mmh"},
            "hardly move",
            "least_acceptance",
            0.05,
        ),
        (study("3 - x1"), {"shift": {"x2": 4}}, "weights are uneven", "effective_failures", 50),
    ],
)
def test_diagnostics(tables, settings, words, name, most):
    found = harness.estimate(tables, "subset", **settings)
    assert found.status in (Status.UNRELIABLE, Status.NOT_CONVERGED)
    assert words in found.message
    assert found.extras[name] < most


def test_everything_fails():
    found = harness.estimate(study("x1 - 5000"), "subset")
    assert (found.pf, found.high, found.status, found.n_evals) == (1, 1, Status.OK, 1000)


@pytest.mark.parametrize("sampler", ["conditional", "mmh", "crossover", "crossover-mh"])
@pytest.mark.parametrize("g", ["1 + x1**2", "exp(x1)", "1 + 0*x1", "max(1, 3 - x1)"])
def test_a_problem_that_never_fails_ends_soon(g, sampler):
    found = harness.estimate(study(g), "subset", samples=200, sampler=sampler)
    assert found.pf == 0 < found.high
    assert found.status in (Status.NOT_CONVERGED, Status.NO_FAILURES) or sampler == "crossover"
    assert found.n_evals < 40 * 200


@pytest.mark.parametrize(("samples", "p0"), [(2, 0.1), (3, 0.99), (7, 0.5), (50, 0.001), (40, 0.9)])
@pytest.mark.parametrize("sampler", ["conditional", "mmh", "crossover", "crossover-mh"])
def test_any_samples_and_p0_give_an_ordered_interval(samples, p0, sampler):
    for found in runs(study("2 - x1"), 5, samples=samples, p0=p0, sampler=sampler):
        assert 0 <= found.low <= found.pf <= found.high <= 1


def curve(thresholds):
    return study("") | {"model": {"response": "x1", "threshold": thresholds}}


def test_one_run_gives_the_whole_curve():
    thresholds = [3.0, 0.0, 4.0, 1.5, 2.2]
    found = np.array(runs(curve(thresholds), 60, cross_check=False)).reshape(60, 5)
    for threshold, column in zip(thresholds, found.T, strict=True):
        assert_unbiased([each.pf for each in column], ndtr(-threshold))
        assert_seldom_ok_and_wrong(column, ndtr(-threshold))
    assert all(each.n_evals <= 6000 for each in found.ravel())


def test_levels_that_end_early_say_so_only_beyond_their_reach():
    reached, beyond = harness.estimates(curve([2.5, 6]), "subset", levels=3, cross_check=False)
    assert reached.status is Status.OK
    assert beyond.status is Status.NOT_CONVERGED
    assert "Raise levels" in beyond.message
    assert beyond.n_samples == 3000 >= beyond.n_evals
    assert ndtr(-6) < beyond.high < 0.02


def test_levels_are_stored(tmp_path):
    methods = {"subset": {"samples": 4000, "keep_samples": 5}}
    found = relstudy.run(relstudy.Study(**curve(3.5), methods=methods), out=tmp_path, workers=0)["subset"]
    threshold, probability, acceptance = (
        found[f"level_{name}"].values.ravel() for name in ("threshold", "probability", "acceptance")
    )
    assert probability == pytest.approx([1, 0.1, 0.01, 0.001], rel=0.05)
    assert ndtr(-threshold[1:]) == pytest.approx(probability[1:], rel=0.4)
    assert acceptance[2:] == pytest.approx(0.44, abs=0.1)  # before that, even the largest step is mostly taken


@pytest.mark.parametrize(("system", "pf"), [("series", 1 - ndtr(2.5) * ndtr(2)), ("parallel", ndtr(-2.5) * ndtr(-2))])
def test_systems(system, pf):
    found = runs(study({"a": "2.5 - x1", "b": "2 - x2"}, system=system), 60)
    assert_unbiased([each.pf for each in found], pf)
    for mode, beta in enumerate([2.5, 2]):
        assert_unbiased([each.extras["mode_pf"][mode] for each in found], ndtr(-beta))


@pytest.mark.repeats_but("1e-3*")
@pytest.mark.parametrize("other", ["1e-3*(5 - x[1])", "where(x[1] > 5, -1e-3, 1e-3)"])
def test_a_mode_in_small_units_does_not_lead_the_chains_astray(other):
    tables = linear(30, 0) | {"model": {"g": {"main": "1e5*(4 - x[0])", "other": other}, "system": "series"}}
    found, truth = runs(tables, 30), ndtr(-4) + ndtr(-5)
    assert all(each.status is Status.OK and truth / 5 < each.pf < 5 * truth for each in found)
    assert_seldom_ok_and_wrong(found, truth)


def test_invalid_samples_count_as_failures_but_not_in_the_lower_bound():
    found = harness.estimate(PITFALLS["invalid-samples"].tables, "subset", samples=20_000)
    assert found.status is Status.UNRELIABLE
    assert abs(found.pf - 0.040059) < 3.5 * found.sd
    assert found.low == pytest.approx(0.017309, rel=0.2)


def test_target_cov_sizes_the_run():
    met = harness.estimate(linear(5, 3), "subset", target_cov=0.1)
    assert met.status is Status.OK
    assert met.sd <= 0.1 * met.pf
    assert met.n_evals < 100_000
    missed = harness.estimate(linear(5, 3), "subset", target_cov=0.01, samples=2000)
    assert missed.status is Status.TARGET_MISSED
    assert missed.n_evals <= 4 * 2000


def test_target_cov_raises_the_samples_until_the_checks_pass():
    known = BENCHMARKS["RP110"]
    found = harness.estimate(known.tables, "subset", target_cov=0.5)
    assert found.status is Status.OK
    assert abs(found.pf - known.pf) < 3.5 * found.sd


def test_a_round_is_split_by_the_models_batch_without_changing_the_result():
    def levels(batch):
        problem, jobs = harness.problem(study("3 - x1", batch=batch)), []
        plan, results = run_levels(problem, Stream.named("split"), 200), None
        while True:
            try:
                jobs.append(plan.send(results))
            except StopIteration as stop:
                return stop.value.levels, jobs
            results = [job.run(problem) for job in jobs[-1]]

    (whole, _), (split, rounds) = levels(1000), levels(1)
    assert [len(jobs) for jobs in rounds[:2]] == [200, 20]
    np.testing.assert_array_equal(whole[-1].u, split[-1].u)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"shift": {"y": 1}}, "shift.y: is not a variable"),
        ({"shift": {"x[0]": -2.4e6}}, "shift: is 2.4e.06 standard deviations long"),
        ({"samples": 1}, "samples: must be at least 2"),
        ({"samples": 1e8}, "would not fit in memory"),
        ({"p0": 1}, "p0: must lie between 0 and 1"),
        ({"sampler": "mh"}, "sampler"),
    ],
)
def test_mistakes_are_refused(settings, words):
    with pytest.raises(relstudy.StudyError, match=words):
        harness.estimate(linear(10, 3), "subset", **settings)
