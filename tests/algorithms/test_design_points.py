import numpy as np
import pytest

from relstudy.algorithms.design_points.find import find_by_mode, find_for_sampling
from relstudy.algorithms.design_points.geometry import tangents
from relstudy.algorithms.design_points.local_search import local_search
from relstudy.algorithms.design_points.search import run_searches
from relstudy.estimators.importance import Importance
from relstudy.keys import digest
from relstudy.plan import Blocks
from relstudy.streams import Stream
from tests.estimators.common import standard
from tests.harness import finish, problem
from tests.problems import BENCHMARKS


def search_rounds(steps, model):
    """The jobs of each round, until the plan ends or starts to sample."""
    rounds, results = [], None
    while True:
        try:
            jobs = steps.send(results)
        except StopIteration:
            return rounds
        if isinstance(jobs[0], Blocks):
            return rounds
        rounds.append(jobs)
        results = [job.run(model) for job in jobs]


@pytest.mark.parametrize(
    ("tables", "betas"),
    [
        (BENCHMARKS["four-branch"].tables, [3, 3, 3.5, 3.5]),
        (BENCHMARKS["RP110"].tables, [4, 5]),
        (BENCHMARKS["RP111"].tables, [5, 5, 5, 5]),
        (standard("4 - max(abs(x))", 20), [4] * 40),
        (standard("min(3 - sum(x)/4, 50*(3.2 - (sum(x[0:8]) - sum(x[8:16]))/4))", 16), [3, 3.2]),  # g hides the second
        (standard("min(3 - x[0], max(1.5 - x[1:5]))", 5), [3, 3]),  # a corner too narrow for a probe to hit
        (standard("min(4 - sum(x[0:16])/4, 4.1 - sum(x[16:32])/4, 4.2 - sum(x[32:48])/4)", 48), [4, 4.1, 4.2]),
        (standard("min(2 - x[0], 6 - x[1])"), [2]),  # the other adds nothing
        (standard("min(0.001*(60 - x[0]), (x[1] - 3.5)**2 - 0.25)"), [3]),  # g first leads far away
        (standard("abs(x[0]) - 3"), [-3, -3]),
        (standard({"a": "3 - x[0]", "b": "3.5 - x[1]"}, system="series"), [3, 3.5]),
        (standard({"a": "3 - x[0]", "b": "100*(4 - x[1])"}, system="parallel"), [5]),
    ],
)
def test_all_design_points_that_matter_are_found(tables, betas):
    found = finish(find_for_sampling(problem(tables)), tables)
    assert [point.beta for point in found.points] == pytest.approx(betas, abs=1e-3)
    assert all(point.converged for point in found.points)
    assert found.complete


def test_too_many_design_points_end_the_search():
    tables = standard("50 - sum(x**2)", 20)
    assert not finish(find_for_sampling(problem(tables)), tables).complete


def test_the_sign_of_g_is_enough_to_come_near():
    tables = standard("where(sum(x) > 7, -1, 1)", 4)
    (point,) = finish(find_for_sampling(problem(tables)), tables).points
    assert not point.converged
    assert point.u == pytest.approx(np.full(4, 1.75), abs=0.3)


def test_local_searches_end_near_their_starts():
    tables = BENCHMARKS["RP75"].tables
    model, starts = problem(tables), np.array([[1.0, -3], [2, -0.5]])
    searches = [local_search(u, g, 1e-5) for u, g in zip(starts.T, model.evaluate(starts).g, strict=True)]
    points = finish(run_searches(model, searches), tables)
    assert np.array([point.u for point in points]) == pytest.approx(3**0.5 * np.array([[1, 1], [-1, -1]]), abs=1e-3)


def test_a_gradient_takes_one_round_and_modes_share_it():
    def calls(tables):
        model = problem(tables)
        return [sum(job.calls() for job in jobs) for jobs in search_rounds(find_by_mode(model, 1e-4, False), model)]

    assert calls(standard("3 - x[0]", 30))[:4] == [1, 30, 1, 30]
    assert calls(standard({"a": "3 - x[0]", "b": "3 - x[1]"}, 30, system="series"))[:4] == [1, 30, 2, 60]


def test_cells_that_differ_in_stream_and_settings_ask_for_the_same_search():
    model = problem(BENCHMARKS["RP14"].tables)
    one = Importance(samples=10).plan(model, Stream.named(1))
    other = Importance(samples=99, offset={"x1": 1}, variance=2).plan(model, Stream.named(2))
    assert digest(search_rounds(one, model)) == digest(search_rounds(other, model))


@pytest.mark.parametrize("alpha", [[1.0], [0, -1.0, 0], [0.5, -0.5, 0.5, 0.5], [0.6, 0, -0.8]])
def test_tangents_complete_an_orthonormal_basis(alpha):
    basis = np.column_stack([alpha, tangents(np.array(alpha))])
    assert basis.T @ basis == pytest.approx(np.eye(len(alpha)))
