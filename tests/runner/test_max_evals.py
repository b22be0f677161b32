"""`max_evals` is a hard limit on the calls of every method, and a run that meets it says so."""

import math
from dataclasses import dataclass

import pytest

import relstudy
from relstudy.estimate import Estimate, Status
from relstudy.plan import Estimator, Job, evaluate
from relstudy.settings import Count
from tests import harness, methods
from tests.models.test_runs import posix, solver_study, take_calls
from tests.problems import BENCHMARKS, SWITCHED, Known, variable
from tests.running import VARIABLES, command, run, tables

CURVED = BENCHMARKS["RP22"]
RARE_FIRE = Known(
    "rare fire",
    {
        "variables": {"x": variable("normal", 0, 1), "fire": {"dist": "scipy.stats.bernoulli", "params": {"p": 0.01}}},
        "model": {"g": "4 - 2*fire - x"},
    },
    0.99 * 3.16712e-5 + 0.01 * 2.27501e-2,
)
TARGET = {"target_cov": 0.002}
METHODS = [
    *((kind, {}) for kind in ("form", "sorm", "subset")),
    *((kind, TARGET) for kind in ("mc", "importance", "line", "directional", "subset", "cross_entropy")),
    ("directional", {"layout": "even", "divisions": 7, "rotations": 200}),
]


@pytest.mark.parametrize(("kind", "settings"), METHODS, ids=str)
@pytest.mark.parametrize("known", [CURVED, RARE_FIRE, SWITCHED["thirty-years"]], ids=lambda known: known.name)
def test_no_method_passes_the_limit_or_claims_too_much(known, kind, settings, model_calls):
    for most in (7, 90, 700, 4000):
        model_calls.clear()
        found = harness.estimate(known.tables, kind, max_evals=most, **settings)
        assert sum(model_calls) == found.n_evals <= most
        if found.status in (Status.OK, Status.TARGET_MISSED):
            assert abs(math.log(found.pf / known.pf)) < 4 * found.sd / found.pf
        elif found.status is Status.NO_FAILURES:
            assert found.high > known.pf
        if found.status is Status.TARGET_MISSED or math.isnan(found.pf):
            assert "max_evals" in found.message


@pytest.mark.parametrize("kind", ["mc", "importance", "line", "directional", "subset", "cross_entropy"])
def test_a_limit_that_ends_the_sampling_leaves_room_for_the_checks(kind):
    checked = {"cross_check": True} if kind == "line" else {}
    found = harness.estimate(CURVED.tables, kind, max_evals=9000, **TARGET, **checked)
    assert found.status is Status.TARGET_MISSED and "Raise max_evals about" in found.message
    assert found.n_evals > 6000


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        *((kind, {}) for kind in ("form", "sorm", "subset")),
        *((kind, {"samples": 450}) for kind in ("mc", "importance", "line", "cross_entropy")),
        ("directional", {"divisions": 450}),
        ("directional", {"divisions": 20, "layout": "even", "target_cov": 0.2}),
    ],
)
def test_a_limit_that_is_not_reached_changes_nothing(kind, settings):
    free, held = (harness.estimate(CURVED.tables, kind, **settings, **more) for more in ({}, {"max_evals": 1e5}))
    assert (held.status, held.message, held.n_evals) == (free.status, free.message, free.n_evals)
    assert held.pf == pytest.approx(free.pf, rel=1e-12)


@pytest.mark.parametrize(
    ("kind", "settings", "status", "what"),
    [
        ("form", {}, Status.NOT_CONVERGED, "the search for design points"),
        ("sorm", {}, Status.UNRELIABLE, "the curvatures"),
        ("subset", {"samples": 300}, Status.UNRELIABLE, "the check for hidden regions"),
        ("importance", {"samples": 100, "cross_check": False}, Status.TARGET_MISSED, "the sampling"),
    ],
)
def test_one_call_too_few_still_gives_an_estimate(kind, settings, status, what):
    study = tables(sweep={"load": [6]})
    free = harness.estimate(study, kind, **settings)
    found = harness.estimate(study, kind, max_evals=free.n_evals - 1, **settings)
    assert found.status is status and f"cut short {what}. Raise max_evals." in found.message
    assert found.pf == pytest.approx(free.pf, rel=0.5)


def test_levels_that_are_cut_short_bound_pf():
    known = BENCHMARKS["RP25"]
    found = harness.estimate(known.tables, "subset", samples=500, max_evals=1600)
    assert found.status is Status.NOT_CONVERGED and known.pf < found.high < 0.1


@pytest.mark.parametrize(("kind", "name"), [("mc", "samples"), ("subset", "samples"), ("directional", "divisions")])
def test_more_samples_than_the_limit_are_refused(kind, name):
    with pytest.raises(relstudy.StudyError, match=f"methods.{kind}.{name}: must be at most max_evals, which is 200"):
        relstudy.Study(**tables(methods={kind: {name: 201, "max_evals": 200}})).grid()


@posix
@pytest.mark.parametrize("method", ["[methods.sorm]", "[methods.directional]\ndivisions = 6"])
def test_raising_the_limit_repeats_no_call_of_a_solver(tmp_path, method):
    made = []
    for most in (12, 35, 200):
        study = solver_study(tmp_path, f"{method}\nmax_evals = {most}")
        [group] = relstudy.run(study, tmp_path / "out", workers=0, quiet=True).children.values()
        made += (calls := take_calls(tmp_path))
        assert len(calls) <= group.n_evals.item() <= most
    assert len(set(made)) == len(made) > 12 and "max_evals" not in group.message.item()


def test_raising_the_limit_draws_only_the_new_samples(tmp_path, model_calls):
    for most in (1000, 3000):
        tree = run(tmp_path, sweep={"load": [6]}, methods={"mc": {"target_cov": 0.01, "max_evals": most}})
        assert sum(model_calls) == tree["mc"].n_evals.item() == most


def test_the_quote_keeps_within_the_limit(tmp_path):
    study = solver_study(tmp_path, "[methods.importance]\ntarget_cov = 0.01\nmax_evals = 500")
    assert "importance: 1 cell, 350 to 500 model calls" in command("check", study).output


@dataclass(frozen=True)
class Greedy(Job):
    def calls(self):
        return 1

    def run(self, problem):
        return [problem.evaluate(problem.space.to_u(problem.space.mean[:, None])).g for _ in range(50)]


class OwnJob(Estimator):
    def calls(self, problem):
        return 1

    def plan(self, problem, stream):
        yield [Greedy()]
        return [Estimate(0.5)]


class OwnLimit(OwnJob):
    max_evals: Count = 5
    samples: Count = 8

    def plan(self, problem, stream):
        yield from evaluate(problem, stream.normals(problem.dim, self.samples))
        return [Estimate(0.5)]


def test_a_job_that_understates_its_calls_is_stopped(add_method, model_calls):
    add_method("own", OwnJob)
    found = harness.estimate(CURVED.tables, "own", max_evals=20)
    assert sum(model_calls) == found.n_evals == 20 and found.status is Status.NOT_CONVERGED
    assert harness.estimate(CURVED.tables, "own", max_evals=50).pf == 0.5


def test_a_method_that_has_its_own_max_evals_runs_as_it_is_written(add_method):
    add_method("own", OwnLimit)
    assert harness.estimate(CURVED.tables, "own").n_evals == 8


def test_the_cells_that_a_plan_asks_for_count_towards_its_limit(tmp_path, add_method, model_calls):
    add_method("bisect", methods.Bisect)
    study = {"sweep": None, "parameters": {"load": 9, "width": 1}, "model": {"g": "width*R - S"}}
    tree = run(tmp_path, **study, variables=VARIABLES, methods={"bisect": {"max_evals": 100}})
    assert sum(model_calls) <= tree["bisect"].n_evals.item() <= 100
    assert tree["bisect"].status.item() == "not_converged"
