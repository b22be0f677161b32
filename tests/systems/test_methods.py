"""Every method serves a system's formula, whatever the units of its modes."""

import re
from functools import cache

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import ndtr

from tests import harness
from tests.generated.systems import random_system
from tests.problems import SYSTEMS
from tests.systems.test_cut_sets import one_load

SAMPLING = {
    "mc": {"samples": 400_000},
    "importance": {"samples": 4000},
    "directional": {"divisions": 8000},
    "line": {"samples": 300},
    "subset": {"samples": 5000},
    "cross_entropy": {"samples": 3000},
    "auto": {},
    "surrogate": {"parallel": 8},
}
BRIDGE = SYSTEMS["bridge-network"]
NORMAL = {"dist": "normal", "mean": 0, "sd": 1}


def in_other_units(tables):
    g = {name: f"1e{9 - 4 * at}*({text})" for at, (name, text) in enumerate(tables["model"]["g"].items())}
    return tables | {"model": tables["model"] | {"g": g}}


@cache
def all_fail(*members):
    """Integrates the probability that these members of the bridge fail over their common load."""
    u, weights = np.polynomial.hermite_e.hermegauss(120)
    scale, sd = 2 * 6**0.5 / np.pi, np.log(1 + 0.15**2) ** 0.5
    load = stats.gumbel_r(10 - np.euler_gamma * scale, scale).isf(ndtr(-u).clip(1e-300, 1 - 1e-16))
    means = np.array([20, 22, 16, 21, 19])[[int(name[1]) - 1 for name in members], None]
    return ndtr(np.log(load / means) / sd + sd / 2).prod(axis=0) @ weights / weights.sum()


def assert_right(found, pf):
    assert found.status == "ok" and abs(found.pf - pf) < 4 * found.sd, found


@pytest.mark.parametrize("kind", SAMPLING)
def test_the_bridge_in_mixed_units_with_its_cut_sets_and_modes(kind):
    found = harness.estimate(in_other_units(BRIDGE.tables), kind, **SAMPLING[kind])
    assert_right(found, BRIDGE.pf)
    named = dict(zip(found.extras["cut_set"], found.extras["cut_set_pf"], strict=True))
    assert named.keys() == {"m1 and m2", "m4 and m5", "m1 and m3 and m5", "m2 and m3 and m4"}
    # The rarest of these has 0.4 of the failures, so none has twice the c.o.v. of pf.
    error = 4 * 2 * max(found.sd / found.pf, 0.03)
    assert named == pytest.approx({name: all_fail(*name.split(" and ")) for name in named}, rel=error)
    if kind != "importance":
        assert found.extras["mode_pf"] == pytest.approx([all_fail(f"m{at}") for at in range(1, 6)], rel=error)


@pytest.mark.parametrize("kind", ["form", "sorm", *list(SAMPLING)[1:-1]])
def test_units_change_neither_the_estimate_nor_its_cost(kind):
    settings = {name: value // 4 for name, value in SAMPLING.get(kind, {}).items()}
    plain, mixed = (harness.estimate(each, kind, **settings) for each in (BRIDGE.tables, in_other_units(BRIDGE.tables)))
    assert mixed.pf == pytest.approx(plain.pf, rel=1e-3) and mixed.n_evals == pytest.approx(plain.n_evals, abs=30)


@pytest.mark.parametrize("name", SYSTEMS)
def test_auto_meets_the_known_answers_and_the_planes_come_near(name):
    known = SYSTEMS[name]
    assert_right(harness.estimate(known.tables, "auto"), known.pf)
    form, sorm = (harness.estimate(known.tables, kind) for kind in ("form", "sorm"))
    assert abs(sorm.pf / known.pf - 1) < 0.05 and abs(form.pf / known.pf - 1) < 0.08
    assert form.status == sorm.status == "approximate" and "cut set" not in form.message + sorm.message


def test_the_known_answers_are_right():
    members = [f"m{at}" for at in range(1, 6)]
    assert SYSTEMS["5-of-5"].pf == pytest.approx(all_fail(*members), rel=1e-4)
    known = random_system(3)
    assert_right(harness.estimate(known.tables, "mc", samples=10**6), known.pf)


@pytest.mark.repeats_but("4-*")
@pytest.mark.parametrize("kind", ["auto", "importance", "subset"])
@pytest.mark.parametrize("number", [0, 4, 11])
def test_random_systems_with_rare_events_two_sided_modes_and_large_gates(number, kind):
    known = random_system(number)
    assert_right(harness.estimate(known.tables, kind, **SAMPLING[kind]), known.pf)


def many_modes(size, least, beta, loading):
    g = {f"m{at}": f"1e{at % 7}*({beta} - {loading}*S - {(1 - loading**2) ** 0.5}*x[{at}])" for at in range(size)}
    model = {"g": g, "system": f"at_least({least}, {', '.join(g)})"}
    return {"variables": {"S": NORMAL, "x": NORMAL | {"size": size}}, "model": model}


@pytest.mark.repeats_but("form", "auto")
@pytest.mark.parametrize("kind", ["form", "auto", "importance", "subset"])
def test_ten_of_thirty_names_a_few_of_its_millions_of_cut_sets_and_none_by_luck(kind):
    case = 30, 10, 2.8, 0.7
    found, each = harness.estimate(many_modes(*case), kind, **SAMPLING.get(kind, {})), one_load(10, *case[1:])[-1]
    assert abs(found.pf / one_load(*case)[-1] - 1) < np.fmax(4 * found.sd / found.pf, 0.005)
    assert found.extras["n_cut_sets"] == 30_045_015 and len(set(found.extras["cut_set"])) == 10
    assert all(name.count(" and ") == 9 for name in found.extras["cut_set"])
    assert not (found.extras["cut_set_pf"] > 3 * each).any()


def standard(system, **g):
    return {"variables": dict.fromkeys("xyz", NORMAL), "model": {"g": g, "system": system}}


@pytest.mark.parametrize("kind", ["auto", "importance", "line", "subset", "cross_entropy"])
@pytest.mark.parametrize(
    ("tables", "pf"),
    [
        (standard("a and b", a="x + 1", b="4 - y"), ndtr(-1) * ndtr(-4)),
        (standard("a and b and c", a="x - 1", b="4 - y", c="1e-4 - z"), ndtr(1) * ndtr(-4) * ndtr(-1e-4)),
        (standard("a or b and c", a="x - 1", b="1 - y", c="1 - z"), 1 - ndtr(-1) * (1 - ndtr(-1) ** 2)),
        (standard("a and b or c", a="2 - x", b="2 + x", c="4 - y"), ndtr(-4)),
        (standard("a and b or c", a="1", b="1 - x", c="4 - y"), ndtr(-4)),
        (standard("a and b", a="3 - abs(x)", b="where(z > 2.5, 2 - y, 9 - y)"), 2 * ndtr(-3) * ndtr(-2.5) * ndtr(-2)),
    ],
    ids=["corner", "failing-mode", "failing-system", "exclusive", "constant", "switched"],
)
def test_awkward_systems(tables, pf, kind):
    """One interval in twenty misses by chance, and only such a run may be flagged."""
    found = harness.estimate(tables, kind, **SAMPLING[kind])
    assert abs(found.pf - pf) < 4 * found.sd + 1e-5 * pf, found
    assert found.status == "ok" or not found.holds(pf), found


def test_a_cut_set_that_cannot_fail_changes_nothing():
    alone = {"variables": dict.fromkeys("xyz", NORMAL), "model": {"g": "4 - y"}}
    system = standard("a and b or c", a="1", b="1 - x", c="4 - y")
    expected, found = (harness.estimate(each, "subset", samples=1000) for each in (alone, system))
    assert found.pf == pytest.approx(expected.pf, rel=1e-6) and found.status == expected.status


def over_y(given):
    return integrate.quad(lambda y: stats.norm.pdf(y) * given(y), -9, 9, points=[-3, 3, 4], epsabs=0, limit=200)[0]


@pytest.mark.parametrize("kind", ["form", "sorm"])
@pytest.mark.parametrize(
    ("tables", "pf"),
    [
        (standard("a and b", a="3 - x - 0.12*y^2", b="4 - y"), over_y(lambda y: (y > 4) * ndtr(0.12 * y**2 - 3))),
        (standard("a and b", a="2 - x + 0.2*y^2", b="3 - y"), over_y(lambda y: (y > 3) * ndtr(-0.2 * y**2 - 2))),
        (standard("a and b or c", a="3 - abs(x + 0.1)", b="2 + x", c="5 - y"), ndtr(-3.1)),
    ],
    ids=["likelier", "rarer", "other-side"],
)
def test_planes_that_misjudge_a_cut_set_are_flagged_with_a_better_figure(tables, pf, kind):
    found = harness.estimate(tables, kind)
    said = float(re.search(r"the cut set 'a and b'. Its own design point puts pf nearer (\S+)\. ", found.message)[1])
    assert found.status == "unreliable" and abs(np.log10(said / pf)) < 0.5 < 1.5 < abs(np.log10(found.pf / pf))


@pytest.mark.parametrize("kind", ["line", "importance", "auto"])
@pytest.mark.parametrize("shift", [0, 0.1])
def test_a_cut_set_may_have_a_corner_on_each_side(kind, shift):
    tables = standard("a and b or c", a=f"2 - x - 0.2*(y - {shift})^2", b="1 + x", c="5.5 - z")
    pf = over_y(lambda y: max(ndtr(0.2 * (y - shift) ** 2 - 2) - ndtr(1), 0)) + ndtr(-5.5)
    assert_right(harness.estimate(tables, kind, **SAMPLING[kind]), pf)


@pytest.mark.parametrize("kind", ["form", "auto"])
def test_a_mode_may_be_a_discrete_event(kind):
    tables = standard("stuck and flood or slide", stuck="0.5 - jam", flood="2 - x", slide="4.5 - y")
    tables["variables"]["jam"] = {"dist": "bernoulli", "p": 1e-3}
    found, pfs = harness.estimate(tables, kind), [1e-3 * ndtr(-2), ndtr(-4.5)]
    error = np.fmax(4 * found.sd / found.pf, 1e-3)
    assert found.status in ("ok", "approximate") and found.pf == pytest.approx(sum(pfs), rel=error)
    assert found.extras["cut_set"] == ["stuck and flood", "slide"]
    assert found.extras["cut_set_pf"] == pytest.approx(pfs, rel=3 * error)
    assert found.extras["mode_pf"] == pytest.approx([1e-3, ndtr(-2), ndtr(-4.5)], rel=2 * error)


@pytest.mark.parametrize("kind", ["importance", "line", "directional", "subset", "cross_entropy"])
@pytest.mark.parametrize("most", [700, 7000])
def test_a_limit_of_calls_holds(kind, most):
    found = harness.estimate(BRIDGE.tables, kind, target_cov=0.1, max_evals=most)
    assert found.n_evals <= most and (found.status != "ok" or abs(found.pf - BRIDGE.pf) < 4 * found.sd)


@pytest.mark.parametrize("layout", ["random", "even"])
def test_sensitivities_leave_the_cut_sets_as_they_are(layout):
    plain, traced = (
        harness.estimate(BRIDGE.tables, "directional", divisions=3000, layout=layout, rotations=2, sensitivities=each)
        for each in (False, True)
    )
    np.testing.assert_array_equal(plain.extras["cut_set_pf"], traced.extras["cut_set_pf"])
    assert np.isfinite(plain.extras["cut_set_pf"]).any()
