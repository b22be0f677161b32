"""Keys come from values and stated tags, so that the code can be renamed, moved and extended."""

from dataclasses import dataclass, make_dataclass
from typing import NamedTuple

import numpy as np
import pytest

import relstudy
from relstudy.algorithms.counting import CountFailures
from relstudy.algorithms.cross_entropy.gaussians import Gaussian, GaussianMixture
from relstudy.algorithms.cross_entropy.validation import CoverageCheck
from relstudy.algorithms.directions import EvenRays, RandomRays
from relstudy.algorithms.final_sampling import ValidatedSampler
from relstudy.algorithms.levels.chains import _Candidates
from relstudy.algorithms.lines import Lines
from relstudy.algorithms.mixture import Mixture
from relstudy.algorithms.pam.pilot import Responses
from relstudy.algorithms.pam.waves import FirstVariance, Waves
from relstudy.algorithms.rays.distributions import NormalCoordinate, Radius
from relstudy.algorithms.rays.search import RayGrid
from relstudy.algorithms.weights import ImportanceSampler
from relstudy.keys import as_literal, digest, keyed
from relstudy.plan import Blocks, Evaluate, Job, Schedule
from relstudy.revisions import REVISIONS
from relstudy.runner.cells import begun
from relstudy.runner.driver import Facts
from relstudy.runner.jobs import JobWork
from relstudy.streams import Stream
from relstudy.variables.marginals import Normal
from tests.store.test_released import DATA

STREAM, U = Stream.named("golden"), np.array([[1.0, 2], [3, 4]])
V = U[0]
GRID, MIXTURE = RayGrid(Radius(2), 1e-12, 1.0), Mixture(U, V, V / 3, 1)
GAUSSIANS = GaussianMixture((Gaussian(V, V, U, V),), V, 1, -3.0)
WAVES = Waves(STREAM, (-2.0,), 5, True, ((0, 1e-10),))
RELEASED = {  # the start of each job's key in commit 4d75c82
    "f77f067659f5a7b8": Evaluate(U, True),
    "e4fb5112c9a9f626": _Candidates(U, False),
    "b9baf5543366a44c": Facts(),
    "6b25ccd3a5385f14": CountFailures(STREAM, 2),
    "773c5640d3e68160": RandomRays(2, STREAM, GRID),
    "895dccdd1e1ef195": EvenRays(STREAM, GRID, 10, 0, 5),
    "5444488fdc0afb91": Lines(2, STREAM, RayGrid(NormalCoordinate(), 1e-9, 0.25), U, V, MIXTURE, True),
    "db240344915ac168": ImportanceSampler(MIXTURE, STREAM, True, (True, False)),
    "21f5536daacde04d": ValidatedSampler(GAUSSIANS, STREAM, coverage=CoverageCheck(V, 0.1)),
    "9d8e7234931b0c74": WAVES,
    "3cf2604756de399d": FirstVariance(WAVES),
    "6490e28cca0b7370": Responses(STREAM, 100),
}


@pytest.fixture(scope="module")
def cell():
    return relstudy.load(DATA / "python_arrays.toml").grid().cell(0)


def job_keys(cell):
    jobs = (job if isinstance(job, Job) else Blocks(job, Schedule.of(100), range(2)) for job in RELEASED.values())
    return [JobWork.of(cell, job).key[:8].hex() for job in jobs]


def test_every_job_has_its_released_key(cell):
    assert job_keys(cell) == list(RELEASED)
    assert begun(cell).key[:8].hex() == "5e18bcde0cb6008d"


@pytest.mark.parametrize(
    ("algorithm", "renewed"),
    [
        ("counting", {CountFailures}),
        ("rays", {RandomRays, EvenRays, Lines}),
        ("mixture", {Lines, ImportanceSampler}),
        ("weights", {ImportanceSampler, ValidatedSampler}),
        ("pam", {Waves, FirstVariance, Responses}),
        ("first_order", set()),
    ],
)
def test_a_revision_renews_the_jobs_that_run_its_code(algorithm, renewed, cell, monkeypatch):
    revision, runs = REVISIONS[algorithm]
    monkeypatch.setitem(REVISIONS, algorithm, (revision + 1, runs))
    assert {type(RELEASED[old]) for old, new in zip(RELEASED, job_keys(cell), strict=True) if old != new} == renewed


def test_a_digest_goes_by_value_and_keeps_its_parts_apart():
    assert digest(5, {"a": 0.0, "b": (1,)}) == digest(5.0, {"b": [1], "a": -0.0})
    different = [("ab", "c"), ("a", "bc"), (["ab"], "c"), (1,), ("1",), (True,), (2**60,), (2**60 + 1,), (None,)]
    assert len({digest(*parts) for parts in different}) == len(different)


@pytest.mark.parametrize("spell", [digest, as_literal])
def test_renaming_a_class_or_adding_a_field_with_a_default_changes_no_key(spell):
    @keyed("Normal", "center", "sd")
    @dataclass(frozen=True)
    class Renamed:
        sd: float
        center: float
        shift: float = 0.0

    @keyed("Normal", "center", "sd")
    class AsATuple(NamedTuple):
        center: float
        sd: float
        note: str = ""

    assert spell([Normal(1.0, 2.0)]) == spell([Renamed(2.0, 1.0)]) == spell([AsATuple(1.0, 2.0)])
    assert spell([Normal(1.0, 2.0)]) != spell([Renamed(2.0, 1.0, shift=0.5)])


def test_a_field_cannot_be_left_out_of_a_key():
    with pytest.raises(TypeError, match="must be listed"):
        keyed("Pair", "first")(make_dataclass("Pair", ["first", "second"]))


@pytest.mark.parametrize("spell", [digest, as_literal])
def test_the_packages_own_types_need_a_tag_of_their_own(spell):
    untagged = make_dataclass("Untagged", [], bases=(Normal,), frozen=True)
    untagged.__module__ = Normal.__module__
    with pytest.raises(TypeError, match="Untagged"):
        spell(untagged(1.0, 2.0))


def test_a_users_own_job_keeps_the_key_that_its_name_gave_it():
    own, tagged = make_dataclass("Mine", ["size"]), keyed("Mine", "size")(make_dataclass("Other", ["size"]))
    assert digest(own(3)) == digest(tagged(3)) != digest(own(4))
