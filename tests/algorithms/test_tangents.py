"""Black boxes with many failure regions or very many variables get their proposal from gradients."""

import math
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import gammaincinv, ndtr

from relstudy.algorithms.budget import Budget
from relstudy.algorithms.cross_entropy import more_regions, tangents
from relstudy.algorithms.cross_entropy.fit import WeightedSamples, fit
from relstudy.algorithms.cross_entropy.sign_sampling import find_failures
from relstudy.algorithms.cross_entropy.validation import _Trainer, train
from relstudy.estimate import Status
from relstudy.streams import Stream
from tests.estimators.adaptive import assert_right
from tests.estimators.unseen import normal, other, planes
from tests.generated import black_box
from tests.harness import estimate, estimates, finish, problem
from tests.problems import SWITCHED

METHODS = [("auto", {}), ("cross_entropy", {"samples": 2000})]
ROUND_BYTES = 2000 * 2000 * 8  # of 2000 samples of 2000 variables


def boxed(known, function):
    known.tables["model"] = {"python": function, "batch": 500}
    return known


def box(size, function, pf=0):
    return boxed(normal(size, "", pf), function)


def turned(modes, size):
    """Equal and independent modes lie in random directions, and all but the first have large units."""
    directions = np.linalg.qr(np.random.default_rng(0).standard_normal((size, modes)))[0].T
    units = np.append(1, np.full(modes - 1, 100))[:, None]
    return box(size, lambda v: (units * (4.5 - directions @ v)).min(axis=0), planes(*[4.5] * modes))


def beyond(axes, size, beta=4.5):
    """Returns a failure beyond `beta` on each of these axes."""
    u = np.random.default_rng(0).standard_normal((size, len(axes)))
    u[axes, np.arange(len(axes))] = beta + 0.1
    return u


def traced(function):
    """Returns the function's result, and the most bytes that it held."""
    tracemalloc.start()
    try:
        return function(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def run(step, known, *arguments, calls=10**6):
    """Returns what a step of the training gives, and the calls that it took."""
    budget = Budget(calls)
    found = finish(step(problem(known.tables), np.random.default_rng(1), budget, *arguments), known.tables)
    return found, calls - budget.left


@pytest.mark.repeats
@pytest.mark.parametrize(("kind", "settings"), METHODS)
def test_intervals_hold_over_ten_years_of_loads(kind, settings):
    known, runs = black_box(next(each for each in SWITCHED.values() if "margin[0:10]" in str(each.tables))), 12
    found = estimates(known.tables, kind, replicates=runs, **settings)
    assert all(each.status is Status.OK for each in found)
    assert sum(((each.pf - known.pf) / each.sd) ** 2 for each in found) / runs < 1 + 3.5 * math.sqrt(2 / runs)


@pytest.mark.parametrize(("kind", "settings"), METHODS)
def test_all_modes_are_found_off_the_axes_and_in_mixed_units(kind, settings):
    known = turned(60, 70)
    found = estimate(known.tables, kind, **settings)
    assert_right(found, known)
    assert found.extras["failure_regions"] >= 59


@pytest.mark.parametrize(
    "known",
    [
        box(31, lambda v: np.where(v[30] > 3.9, -1, 4.5 - v[:30].max(axis=0)), planes(3.9, *[4.5] * 30)),
        box(226, lambda v: np.where(v[0] > 4.1, -1, 4 - v[1:].sum(axis=0) / 15), planes(4, 4.1)),
        box(
            226,
            lambda v: np.where(v[:9].sum(axis=0) > 3 * 3.9, -1, 4 - v[30:].sum(axis=0) / 14),
            planes(4, 3.9),
        ),
    ],
    ids=["beside many modes", "among many variables", "in several variables"],
)
def test_a_region_behind_a_jump_is_kept_though_no_gradient_shows_it(known):
    assert_right(estimate(known.tables, "auto"), known)


@pytest.mark.repeats_but("sum-auto-*")
@pytest.mark.parametrize(("kind", "settings"), METHODS)
@pytest.mark.parametrize(
    "function", [lambda v: 4 - v.sum(axis=0) / math.sqrt(len(v)), lambda v: np.sign(4 - v[5])], ids=["sum", "sign"]
)
def test_thousands_of_variables_take_no_more_samples_at_once_than_hundreds(kind, settings, function):
    known = box(2000, function, ndtr(-4))
    found, peak = traced(lambda: estimate(known.tables, kind, **settings))
    assert_right(found, known)
    assert found.n_evals < 60_000
    assert peak < 10 * ROUND_BYTES


def test_the_search_by_sign_keeps_few_of_its_many_failures():
    tables = box(2000, lambda v: 5 - v.max(axis=0)).tables
    steps = find_failures(problem(tables), Stream.named(0), Budget(20_000), ndtr(-4), 1)
    assert traced(lambda: finish(steps, tables))[1] < 5 * ROUND_BYTES


@pytest.mark.repeats_but("-1")
@pytest.mark.parametrize("side", [-1, 1])
def test_one_tangent_serves_a_curved_sum_of_very_many_variables(side):
    """Its gradient is taken at the origin, those at failures are discarded, and its distance and sd are fitted."""
    limit, variables = gammaincinv(600, 0.5 + side * (0.5 - 1e-5)), {"dist": "exponential", "mean": 1, "size": 600}
    known = boxed(other({"x": variables}, "", 1e-5), lambda x: side * (limit - x.sum(axis=0)))
    found = estimate(known.tables, "auto")
    assert_right(found, known)
    assert found.extras["failure_regions"] == 1
    assert found.n_evals < 40_000


@pytest.mark.parametrize("most", [1500, 6000, 20_000])
@pytest.mark.parametrize(
    "known", [turned(30, 40), box(900, lambda v: 4 - v.sum(axis=0) / 30, ndtr(-4))], ids=["modes", "variables"]
)
@pytest.mark.usefixtures("auto_samples")
def test_gradients_keep_within_max_evals(known, most):
    found = estimate(known.tables, "auto", max_evals=most)
    assert found.n_evals <= most
    assert found.status is not Status.OK or abs(found.pf - known.pf) < 4 * found.sd


def test_one_region_keeps_the_fitted_proposal_and_its_draws():
    tables, stream = box(36, lambda v: 4 - v.sum(axis=0) / 6).tables, Stream.named(0)
    failures = finish(find_failures(problem(tables), stream, Budget(10**5), ndtr(-4), 1), tables)
    trained = finish(train(problem(tables), stream, Budget(10**5), failures, None, 0.05), tables)
    fitted = finish(_Trainer(problem(tables), Budget(10**5), 0.05, 1).fitted(stream, failures, None), tables)
    np.testing.assert_array_equal(trained.mixture.draw(stream, 100), fitted.mixture.draw(stream, 100))


def test_many_regions_are_trusted_only_after_a_thorough_validation():
    tables, failures = box(20, lambda v: 4.5 - v.max(axis=0)).tables, WeightedSamples.even(beyond(range(20), 20), 1)

    def trained(calls):
        trainer = _Trainer(problem(tables), Budget(calls), 0.05, 1)
        return finish(trainer.on_tangents(Stream.named(0), failures, None), tables)

    assert len(trained(10**5).coverage.ratios) > 400
    assert not trained(10_000).trusted


def test_exchanges_show_the_modes_that_a_fit_and_its_failures_lack():
    known, u = box(12, lambda v: 4.5 - v.max(axis=0)), beyond(np.arange(900) % 9, 12)
    fitted = replace(fit(np.random.default_rng(0), WeightedSamples.even(u, 1)), typical=math.log(9 * ndtr(-4.5)))
    np.testing.assert_allclose(run(more_regions.missed, known, fitted, u)[0], [1 / 9] * 3, rtol=0.5)


def test_scattered_samples_lead_from_a_few_modes_to_all():
    known = box(40, lambda v: 4.5 - v.max(axis=0))
    few, _ = run(tangents.cover, known, beyond(range(5), 40), [])
    found, _ = run(more_regions.completed, known, few, 1)
    assert {each.mean.argmax() for each in found} == set(range(40))


def test_gradients_are_given_up_early_where_the_calls_cannot_suffice():
    found, calls = run(
        tangents.cover, box(150, lambda v: 4.5 - v.max(axis=0)), beyond(range(150), 150), [], calls=20_000
    )
    assert not found
    assert calls < 2500


def test_a_chance_failure_near_the_origin_does_not_move_a_tangent():
    """The sample at about 1 falls into a thin band, which the gradient's own region has nothing to do with."""
    known = box(12, lambda v: np.where(abs(v[0] - 1) < 0.05, -1, 4.5 - v[0]))
    [found], _ = run(tangents.cover, known, beyond([0], 12), [])
    assert found.mean[0] == pytest.approx(4.7, abs=0.2)


def test_a_jump_in_one_variable_gets_a_tangent_from_the_mean_of_its_failures():
    tables = box(40, lambda v: np.sign(4.5 - v[7])).tables
    points = WeightedSamples.even(beyond([7] * 10, 40), 1)
    [found] = finish(tangents.towards(problem(tables), np.random.default_rng(0), points), tables)
    np.testing.assert_allclose(found.mean, 4.7 * (np.arange(40) == 7), atol=0.2)
