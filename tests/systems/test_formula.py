"""A system's formula is read into gates, and a wrong one gets a message that names the cause."""

from itertools import product

import numpy as np
import pytest

import relstudy
from relstudy.errors import StudyError
from relstudy.formula.systems import MAX_NESTING, parse_system
from relstudy.gates import system_g
from tests import harness
from tests.running import run

NORMAL = {"dist": "normal", "mean": 0, "sd": 1}


def tables(system, modes="abc", **more):
    g = {name: f"2 - x[{at}]" for at, name in enumerate(modes)}
    return {"variables": {"x": NORMAL | {"size": len(g)}}, "model": {"g": g, "system": system}, **more}


@pytest.mark.parametrize(
    ("text", "modes", "fails"),
    [
        ("a or b and c", "abc", lambda a, b, c: a or (b and c)),
        ("(a or b)\n and c", "abc", lambda a, b, c: (a or b) and c),
        ("at_least(2, a, b or c, c and a,)", "abc", lambda a, b, c: a + (b or c) + (c and a) >= 2),
        ("at_least(2.0,a,b,c)", "abc", lambda a, b, c: a + b + c >= 2),
        ("b", "abc", lambda a, b, c: b),
        ("series and 'and' or at_least", ("series", "and", "at_least"), lambda a, b, c: (a and b) or c),
        ("at_least(2, at_least, 'gate 1', gate-2)", ("at_least", "gate 1", "gate-2"), lambda *each: sum(each) >= 2),
    ],
)
def test_the_system_fails_just_where_its_formula_says(text, modes, fails):
    states = np.array(list(product([False, True], repeat=3))).T
    g = np.where(states, -1, 1) * np.array([[1e-9], [1], [1e9]])
    gate = parse_system(text, tuple(modes)).at({})
    assert (system_g(gate, g) <= 0).tolist() == [fails(*each) for each in states.T.tolist()]
    assert ((system_g(gate.dual(), -g) <= 0) == (system_g(gate, g) > 0)).all()


def test_a_sample_is_invalid_if_any_mode_is():
    gate = parse_system("at_least(2, a, b, c)", tuple("abc")).at({})
    assert np.isnan(system_g(gate, np.array([[-1.0], [-2.0], [np.nan]]))).all()


@pytest.mark.parametrize("word", ["series", "parallel"])
def test_the_two_words_keep_their_meaning_beside_modes_of_those_names(word):
    assert harness.problem(tables(word, ("series", "parallel"))).model.system == word


@pytest.mark.parametrize(
    ("system", "said"),
    [
        ("a or bb", "'bb' is not one of the modes in g. Did you mean 'b'?"),
        ("paralel", "Did you mean 'parallel'?"),
        ("a and not b", "Add a mode whose g has the opposite sign"),
        ("a & b", "Join modes with the words and, or"),
        ("a AND b", "in lower case"),
        ("(a or b", "Close the bracket"),
        ("a or", "ends too soon"),
        (" ", "is empty"),
        ("min(a, b)", "unknown function 'min'"),
        ("at_least(0, a, b)", "from 1 to 2, got 0"),
        ("at_least(3, a, b)", "from 1 to 2, got 3"),
        ("at_least(1.5, a, b)", "from 1 to 2, got 1.5"),
        ("at_least(-1, a, b)", "from 1 to 2, got -1"),
        ("at_least(a, b, c)", "'a', which is not a parameter"),
        ("at_least(x, a, b, c)", "'x', which is not a parameter"),
        ("at_least(2)", "takes a count, and then modes"),
        ("at_least(", "takes a count, and then modes"),
        ("at_least(2, a, a, b)", "names 'a' twice"),
        ("(" * 5000 + "a" + ")" * 5000, f"nested more than {MAX_NESTING} deep"),
        (["a", "b"], "model.system"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_wrong_formula_is_refused_with_its_cause(system, said):
    with pytest.raises(StudyError, match=r"model\.system") as caught:
        harness.problem(tables(system))
    assert said in str(caught.value)


@pytest.mark.parametrize(("modes", "quoted"), [(("and", "b"), "'and'"), (("gate 1", "b"), "'gate 1'")])
def test_a_name_that_needs_quotes_is_shown_with_them(modes, quoted):
    with pytest.raises(StudyError, match=f"in quotes, as {quoted}"):
        harness.problem(tables(" or ".join(modes), modes))


def test_a_swept_count_is_checked_at_every_point():
    with pytest.raises(StudyError, match=r"got k = 4 \(at k = 4\)"):
        harness.problem(tables("at_least(k, a, b, c)", sweep={"k": [1, 3, 4]}))


def test_the_deepest_formula_runs(tmp_path):
    system = "c"
    for _ in range(MAX_NESTING):
        system = f"a or b and ({system})"
    found = run(tmp_path, **tables(system, sweep=None), methods={"form": {}, "importance": {"samples": 300}})
    assert found["form"].cut_set.values.tolist() == ["a", "b and c"] and found["importance"].status == "ok"


def test_a_mode_that_is_left_out_gives_a_warning_and_keeps_its_probability(tmp_path):
    tree = run(tmp_path, **tables("a and b", sweep=None), methods={"form": {}})
    assert "leaves out the mode 'c'" in str(tree.attrs["warnings"])
    assert tree["form"].pf.item() == pytest.approx(tree["form"].mode_pf.sel(mode="c").item() ** 2, rel=1e-4)


@pytest.mark.parametrize(("system", "warned"), [("a or b", True), ("a and b", False)])
def test_a_mode_that_fails_at_the_mean_is_a_slip_only_if_the_system_then_does(system, warned, tmp_path):
    study = tables(system, "ab")
    study["model"]["g"]["a"] = "x[0] - 3"
    tree = relstudy.run(relstudy.Study(**study, methods={"form": {}}), tmp_path, workers=0, quiet=True)
    assert ("fails with all variables at their means" in str(tree.attrs["warnings"])) == warned
