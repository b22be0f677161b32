"""Each test fails without one special case of an algorithm. Limits lie between what was measured with and without."""

import math
from statistics import median

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import chdtr, ndtr
from scipy.stats import norm

from relstudy.algorithms.budget import Budget
from relstudy.algorithms.cross_entropy.fit import WeightedSamples, fit
from relstudy.algorithms.cross_entropy.sign_sampling import find_failures
from relstudy.algorithms.cross_entropy.validation import ValidationSamples, train
from relstudy.algorithms.levels.moves import _spread
from relstudy.streams import Stream
from tests.estimators.common import standard
from tests.estimators.unseen import UNSEEN, any_of, normal, planes
from tests.generated import black_box
from tests.harness import estimate, estimates, finish, problem
from tests.problems import BENCHMARKS, PITFALLS, Known


def count_ok(found):
    return sum(each.status == "ok" for each in found)


def count_misses(found, known):
    return sum(each.status == "ok" and not each.holds(known.pf) for each in found)


def count_far_off(found, known):
    return sum(each.status == "ok" and abs(each.pf - known.pf) > 4 * each.sd for each in found)


def sign_of_two_modes(size):
    half = size // 2
    g = f"sign(min(3.5 - sum(v[0:{half}])/sqrt({half}), 3.7 - sum(v[{half}:])/sqrt({half})))"
    return normal(size, g, planes(3.5, 3.7))


@pytest.mark.repeats
def test_thirty_regions_that_show_only_their_sign_are_covered():
    """A second search by sign follows the first, and its chains draw some of many variables afresh."""
    known = normal(30, "sign(4.5 - max(v))", planes(*[4.5] * 30))
    assert count_ok(estimates(known.tables, "cross_entropy", samples=2000, replicates=40)) >= 28


@pytest.mark.repeats
def test_training_among_many_variables_settles_soon():
    """Uneven weights are tempered before a normal is fitted to them."""
    found = estimates(sign_of_two_modes(100).tables, "cross_entropy", samples=2000, replicates=11)
    assert median(each.n_evals for each in found) < 42_000


@pytest.mark.repeats
def test_a_curved_region_is_covered_between_its_clusters():
    """One wide normal is laid over all regions."""
    found = estimates(UNSEEN["outside a sphere in 10"].tables, "cross_entropy", samples=2000, replicates=30)
    assert count_ok(found) >= 25


@pytest.mark.repeats
def test_a_flat_limit_state_that_fails_near_the_origin_still_gets_a_density():
    """Training starts from the first run's few failures, and validation tries again without a guess of pf."""
    known = normal(20, "sign(sum(v**2) - 6.5)", chdtr(20, 6.5))
    found = estimates(known.tables, "auto", target_cov=0.1, replicates=50)
    assert sum(each.extras["chosen_method"] == "cross_entropy" for each in found) >= 34


@pytest.mark.repeats
def test_a_loose_target_does_not_stop_on_a_few_weights():
    """Sampling goes on past the target until the weights are steady."""
    found = estimates(UNSEEN["sum of exponentials"].tables, "importance", target_cov=0.3, replicates=20)
    assert count_ok(found) >= 19
    assert median(each.extras["effective_samples"] for each in found) > 35


@pytest.mark.repeats
def test_a_lesser_mode_that_no_probe_hits_is_sampled():
    """The search starts again from probes that came unexpectedly near to failure."""
    known = UNSEEN["lesser mode in 30"]
    assert count_misses(estimates(known.tables, "importance", samples=2000, replicates=50), known) <= 10


def test_an_island_opposite_the_design_point_is_sampled():
    """The search starts again from the side opposite the known design points."""
    known = UNSEEN["island off a shore"]
    found = estimates(known.tables, "importance", samples=2000, replicates=30)
    assert count_ok(found) - count_misses(found, known) >= 20


def test_a_search_that_stalls_at_a_jump_goes_on_from_there():
    """The ray of a stalled search is probed."""
    known = normal(30, "where(sum(v)/sqrt(30) > 3.5, -1, 4 - sum(v)/sqrt(30))", ndtr(-3.5))
    tables = black_box(Known("jump", known.tables, known.pf)).tables
    assert estimate(tables, "form").pf > known.pf / 2
    assert estimate(tables, "importance", samples=100, cross_check=False).n_evals < 3000


def test_a_design_point_is_not_paid_for_twice():
    """A search that heads for a known design point ends early."""
    assert estimate(UNSEEN["flat parabola"].tables, "form").n_evals < 150


def test_slight_curvatures_along_many_axes_are_sampled_well():
    """The mixture has a part that is fitted to the paraboloid."""
    found = estimates(UNSEEN["convex in 50"].tables, "importance", samples=2000, replicates=10)
    assert median(each.sd / each.pf for each in found) < 0.13


@pytest.mark.repeats
def test_a_band_that_the_search_missed_seldom_passes_unnoticed():
    """The defensive share is larger where there are several design points."""
    pf = any_of(2 * ndtr(-3), ndtr(-2.47) - ndtr(-2.53))
    known = normal(3, "min(3 - abs(v[0]), where(abs(v[1] - 2.5) < 0.03, -1, 9))", pf)
    assert count_far_off(estimates(known.tables, "importance", samples=2000, replicates=200), known) <= 63


@pytest.mark.repeats
def test_defensive_samples_stand_in_for_design_points_left_unfound():
    """The defensive share is larger still where the search was incomplete."""
    known = normal(4, "sign(3.5 - max(abs(v)))", any_of(*[2 * ndtr(-3.5)] * 4))
    assert count_ok(estimates(known.tables, "importance", samples=2000, replicates=50)) >= 44


def test_defensive_samples_keep_away_from_absurd_values():
    """The width of the defensive part is capped among few variables."""
    known = normal(1, "4 - v[0] + 0*sqrt(v[0] + 9)", ndtr(-4))
    assert count_ok(estimates(known.tables, "importance", samples=2000, replicates=30)) >= 22


@pytest.mark.repeats
def test_lines_allow_for_an_overlap_of_modes_that_none_met():
    """With several design points, the standard error includes one line that was not drawn."""
    known = UNSEEN["common, two modes"]
    assert count_far_off(estimates(known.tables, "line", samples=200, replicates=100), known) <= 3


def test_lines_that_all_agree_allow_for_a_notch_that_none_met():
    """The interval widens by 1.9/n where all rays give the same."""
    known = normal(2, "3 - v[0] + where(v[1] > 2.7, 3, 0)", ndtr(-3) * ndtr(2.7) + ndtr(-6) * ndtr(-2.7))
    assert count_misses(estimates(known.tables, "line", samples=200, replicates=50), known) <= 9


def test_chains_keep_moving_in_a_thin_slab():
    """Subset simulation shortens its steps along variables in which the seeds lie close together."""
    known = normal(3, "abs(v[0] - 2) - 1e-5", ndtr(-2 + 1e-5) - ndtr(-2 - 1e-5))
    assert count_ok(estimates(known.tables, "subset", samples=1000, replicates=30)) >= 23


@pytest.mark.repeats
def test_intervals_stay_narrow_after_many_levels():
    """Families are traced back only a limited way."""
    found = estimates(PITFALLS["far-tail"].tables, "subset", samples=4000, replicates=60)
    assert median(math.log(each.high / each.low) for each in found) < 2.6


@pytest.mark.repeats
def test_chains_never_claim_less_error_than_independent_samples():
    """Each level adds at least the variance of independent samples."""
    for each in estimates(PITFALLS["vector-sum"].tables, "subset", samples=30, replicates=200):
        shares = np.diff(np.log([*each.extras["level_probability"], each.pf]))
        assert (each.sd / each.pf) ** 2 >= np.expm1(-shares).sum() / 30 * (1 - 1e-9)


def test_seeds_that_lie_close_only_by_descent_do_not_shorten_the_steps():
    """Steps are cut down only where the seeds' families are too many to lie so close by chance."""
    seeds = np.repeat([[0.0, 0.6, 1.2]], 30, axis=1)
    assert _spread(seeds, np.arange(90)) < 1 == _spread(seeds, np.repeat([0, 1, 2], 30) // 2)


def test_a_good_step_along_a_curved_limit_state_is_not_cut_short():
    """The line search steps back onto the limit state before it judges a move."""
    assert estimate(BENCHMARKS["calrel-2"].tables, "form").n_evals < 90


def clouds(dim, far_log_weights):
    """Five hundred points lie beyond 4 along the first axis, and others with these weights beyond −4."""
    u = np.random.default_rng(0).standard_normal((dim, 500 + len(far_log_weights)))
    u[0] = (4 + abs(u[0]) / 4) * np.repeat([1, -1], [500, len(far_log_weights)])
    logs = np.append(np.zeros(500), far_log_weights)
    return WeightedSamples(u, logs - np.logaddexp.reduce(logs), np.ones(len(logs)))


def test_a_lesser_region_gets_more_than_its_share_of_the_samples():
    """The regions' shares follow a power of their probabilities."""
    mixture = fit(np.random.default_rng(0), clouds(2, np.full(500, math.log(0.01))))
    assert sum(share for part, share in zip(mixture.parts, mixture.shares, strict=True) if part.mean[0] < -4) > 0.03


def test_a_region_whose_weights_say_little_is_not_dropped():
    """A region in a direction of its own, whose weights are worth few points, gets the benefit of the doubt."""
    assert fit(np.random.default_rng(0), clouds(30, -15 - 3 * np.arange(100))).regions == 2


def test_a_region_that_the_first_fit_lost_is_trained_again():
    """Among many variables, starting points that the first proposal does not cover join the next trial."""
    tables, start = normal(20, "4 - abs(v[0])", 0).tables, clouds(20, np.full(100, -40))
    one_side = ValidationSamples(WeightedSamples.even(start.u[:, :500], 1), ndtr(-4))
    proposal = finish(train(problem(tables), Stream.named(0), Budget(10**5), start, one_side, 0.05), tables)
    assert proposal.pf == pytest.approx(2 * ndtr(-4), rel=0.25)


def test_more_variables_get_more_chains():
    """The search by sign grows with the variables, or it misses a lesser mode among 200 in many runs."""

    def chains(dim):
        tables = normal(dim, "3 - v[0]", 0).tables
        return finish(find_failures(problem(tables), Stream.named(0), Budget(10**6), ndtr(-3), 1), tables).worth.sum()

    assert chains(160) == pytest.approx(2 * chains(80)) == pytest.approx(2 * chains(20))


def test_few_samples_of_very_uneven_weights_are_not_trusted():
    """Training tells how many samples it takes to see the weights' tail."""
    found = estimates(UNSEEN["slab"].tables, "cross_entropy", samples=500, replicates=10)
    assert sum("so uneven" in each.message for each in found) >= 5


def test_chains_that_came_through_a_bottleneck_are_checked_around_their_failures():
    """The values of g lead into a strip that closes. Few chains get out of it, and their estimate is far too low."""
    pf = quad(lambda x: norm.pdf(x) * 2 * ndtr(-math.sqrt((3 - x) / 0.12)), -12, 0.5, epsabs=0)[0]
    tables = standard({"a": "3 - x[0] - 0.12*x[1]**2", "b": "x[0] - 0.5"}, system="parallel")
    checked, unchecked = (estimates(tables, "subset", replicates=40, cross_check=on) for on in (True, False))
    before, after = (sum(each.status == "ok" and each.pf < pf / 5 for each in found) for found in (unchecked, checked))
    assert after < before
    for one, other in zip(checked, unchecked, strict=True):
        assert one.pf == other.pf and (one.status == other.status or one.pf < pf / 2)
