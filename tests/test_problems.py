"""The known answers of the switched and the generated problems are right."""

import math

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import ndtr

import relstudy
from tests import harness
from tests.generated import KINDS, black_box, generate
from tests.generated.laws import WEIGHTS, Law, either
from tests.generated.parts import Dice, Member
from tests.problems import SWITCHED


def seeds_of_every_shape(turn):
    return [
        pytest.param(len(KINDS) * (turn * len(shapes) + place) + kind, id=f"{shape.__name__}-{turn}")
        for kind, shapes in enumerate(KINDS.values())
        for place, shape in enumerate(shapes)
    ]


def mixture(p, switched, intact):
    return p * switched + (1 - p) * intact


def brittle():
    strength, load = Law("lognormal", 100, 0.08).nodes, Law("gumbel", 35, 0.15)
    return mixture(ndtr(-35 / math.hypot(7, 5)), load.above(0.4 * strength), load.above(strength)) @ WEIGHTS


def ageing(years):
    u, weights = np.polynomial.hermite_e.hermegauss(64)
    initial, rate = Law("lognormal", 3.6, 0.12).at(u), Law("lognormal", 0.004, 0.4).at(u)
    initial, rate, dead = np.ix_(initial, rate, 0.8 + 0.08 * u)
    survives = 1.0
    for year in range(1, years + 1):
        survives *= Law("gumbel", 0.6, 0.3).below(initial * (1 - rate * year) - dead)
    return (1 - survives) @ weights @ weights @ weights / weights.sum() ** 3


ANSWERS = {
    "fire": lambda: mixture(0.01 * 0.02 * 0.1, ndtr(15 / math.hypot(3.2, 5)), ndtr(-45 / math.hypot(8, 5))),
    "five-barriers": lambda: mixture(0.05**5, ndtr(20 / math.hypot(8, 5)), ndtr(-50 / math.hypot(8, 5))),
    "brittle": brittle,
    "mixed-units": lambda: either(ndtr([-155 / math.sqrt(15**2 + 10 * 11.384**2), -15 / 3.4])),
    "ten-years": lambda: ageing(10),
    "thirty-years": lambda: ageing(30),
}


@pytest.mark.parametrize("name", SWITCHED)
def test_a_switched_problem_has_six_right_digits(name):
    assert SWITCHED[name].pf == float(f"{ANSWERS[name]():.6g}")


@pytest.mark.parametrize("seed", seeds_of_every_shape(0) + seeds_of_every_shape(1))
def test_plain_sampling_finds_the_exact_answer_where_failure_is_made_common(seed):
    known, samples = generate(seed, pf=0.02), 200_000
    found = harness.estimate(known.tables, "mc", seed, samples=samples)
    assert found.n_invalid == 0
    assert abs(found.pf - known.pf) < 4 * math.sqrt(known.pf * (1 - known.pf) / samples)


@pytest.mark.parametrize("seed", range(12))
def test_the_quadrature_holds_in_the_far_tail(seed):
    """The adaptive rule integrates over the load, and the fixed one over the resistance."""
    member = Member.drawn(Dice(seed), pf=1e-9)

    def density(u):
        return stats.norm.pdf(u) * member.resistance.below(member.load.at(u))

    reference, _ = integrate.quad(density, -9, 9, points=[0, 3, 5], epsabs=0, epsrel=1e-8)
    assert member.fails() == pytest.approx(reference, rel=1e-6, abs=0)


def test_the_family_spans_what_it_promises():
    family = [generate(seed) for seed in range(120)]
    sizes = [harness.problem(known.tables).dim for known in family]
    pfs = [known.pf for known in family]
    hidden = [known.hidden for known in family if not known.name.startswith("sums")]
    assert 2 <= min(sizes) <= 3 and 150 <= max(sizes) <= 200
    assert 5e-9 < min(pfs) < 3e-8 and 3e-4 < max(pfs) < 2e-3
    assert 0.05 < min(hidden) < 0.2 and 0.999 < max(hidden) <= 1
    assert family[:8] == [generate(seed) for seed in range(8)]


@pytest.mark.parametrize("seed", seeds_of_every_shape(0))
def test_a_black_box_has_the_same_limit_state_and_no_formula(seed):
    known = generate(seed)
    box = black_box(known)
    assert list(box.tables["model"]) == ["python"] and box.pf == known.pf
    formula, function = harness.problem(known.tables), harness.problem(box.tables)
    u = 2 * np.random.default_rng(seed).standard_normal((formula.dim, 200))
    np.testing.assert_array_equal(function.evaluate(u).g, formula.evaluate(u).g)


def test_black_boxes_that_share_a_folder_keep_their_own_results(tmp_path):
    for name in ("ten-years", "thirty-years"):
        known = SWITCHED[name]
        study = relstudy.Study(**black_box(known).tables, methods={"mc": {"samples": 200_000}})
        found = relstudy.run(study, out=tmp_path, workers=0, quiet=True)["mc"]
        assert abs(found.pf.item() - known.pf) < 4 * math.sqrt(known.pf / 200_000)
