"""These tests cover what a function gets, what it may return, and what becomes of its exceptions."""

import math
import sys
from collections import namedtuple
from pathlib import Path

import numpy as np
import pytest

from relstudy.errors import CellError
from relstudy.models.source import UNNAMED
from tests.models.sources import NORMAL, VARIABLES, build, call, result

X = [[1, 2], [10, 20], [100, 200]]


def source(function, parameters=None, **table):
    return build(Path(), parameters, python=function, **table)


def test_it_gets_what_it_names():
    def g(x, k, soil, R=None, *, w, unknown=1000):
        assert x.shape == (3, *R.shape)
        return (w * x).sum(axis=0) + R * k + unknown + len(soil)

    built = source(g, {"k": 2.0, "w": (1.0, 0.0, 2.0), "soil": "clay", "other": 1.0})
    assert built.reads == {"x", "k", "soil", "R", "w"}
    assert result(built, x=X, R=[1, 2], k=2.0, soil="clay", w=np.array([[1.0], [0], [2]])) == [1207, 1410]


def test_one_sample_at_a_time_it_gets_plain_numbers():
    def g(R, x, w, soil):
        assert (type(R), x.shape, w.shape, soil) == (float, (3,), (3,), "clay")
        return {"g": math.fsum(w * x) + R, "twice": 2 * x, "remark": "fine"}

    built = source(g, {"w": (1.0, 0.0, 2.0), "soil": "clay"}, vectorized=False)
    values = call(built, R=[1, 2], x=X, w=np.array([[1.0], [0], [2]]), soil="clay").values
    np.testing.assert_equal(values, {"g": [202, 404], "twice": 2 * np.array(X)})


def test_kwargs_get_everything_and_any_name_can_be_read():
    variables = {"lambda": NORMAL, "\N{MICRO SIGN}": NORMAL}
    built = source(lambda μ, **rest: μ - rest["lambda"] * rest["k"], {"k": 2.0}, variables=variables)
    assert result(built, **{"lambda": [1], "\N{MICRO SIGN}": [5], "k": 2.0}) == [3]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda r, S: r - S, "takes 'r', which is neither a variable nor a parameter. Did you mean 'R'"),
        (lambda R, /, S: R - S, "by keyword"),
        (lambda *inputs: inputs[0], "by keyword"),
        (np.subtract, "by keyword"),
        ("model.py", 'Write python = "model.py:function"'),
    ],
)
def test_a_function_that_cannot_be_called_is_refused(function, message):
    with pytest.raises(ValueError, match=message):
        source(function)


@pytest.mark.parametrize("vectorized", [True, False])
def test_it_may_change_its_inputs(vectorized):
    def g(R, x):
        R += 1
        x *= 2
        return R + x[0]

    R, x = np.array([1.0, 2]), np.array(X, float)
    assert result(source(g, vectorized=vectorized), R=R, x=x) == [4, 7]
    np.testing.assert_equal([R, x], [[1, 2], X])


def test_outputs_may_be_constant_masked_or_complex():
    Result = namedtuple("Result", "fixed logged root")
    values = call(source(lambda R: Result(5, np.ma.log(R), np.emath.sqrt(R))), R=[1, -1]).values
    np.testing.assert_equal(values, {"fixed": [5, 5], "logged": [0, np.nan], "root": [1, np.nan]})


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda R, S: math.exp(R) - S, "not vectorised.*TypeError.*vectorized = false"),
        (lambda R, S: R if R > S else S, "not vectorised.*np.where.*vectorized = false"),
        (lambda R, S: max(R, S), "not vectorised"),
        (lambda R, x: R - np.sum(x), "not vectorised.*changes with the other samples.*axis=0"),
        (lambda R, S: 3 - R + np.max([R, S]), "changes with the other samples"),
        (lambda R, S: 1e6 * R - 1e6 * S[0], "changes with the other samples"),
        (lambda R, x: {"a": R, "b": np.linalg.norm(x)}, "its output 'b' for one sample changes"),
        (lambda R, S: np.min(R - S), r"returned one number for \d samples.*vectorized = false"),
        (lambda R, S: (R - S)[:-1], r"returned shape \(3,\) for 4 samples"),
        (lambda R, S: (R, S), r"shape \(2, 4\).*dict"),
        (lambda x: {"y": x.T}, r"shape \(4, 3\) as 'y'.*samples last"),
        (lambda R, S: R < S, "True or False.*margin"),
        (lambda R, S: {"g": R < S}, "True or False"),
        (lambda R: None, "returned None"),
        (lambda R: "fine", "returned 'fine'"),
    ],
)
def test_a_wrong_result_says_what_to_change(function, message):
    built = source(function)
    close_together = {"R": [1] * 4 + [1 + 1e-9], "S": [2] * 5, "x": [[1] * 5] * 3}
    with pytest.raises(CellError, match=message):
        call(built, **{name: close_together[name] for name in built.reads})


def test_iterations_and_noise_are_not_taken_for_mixing_samples():
    def newton(R):
        root = np.full_like(R, 9.0)
        while np.max(np.abs(root**2 - np.exp(R))) > 1e-4:
            root = (root + np.exp(R) / root) / 2
        return root

    noise = np.random.default_rng(0)
    assert result(source(newton), R=[0, 2]) == pytest.approx([1, math.e], abs=1e-4)
    assert result(source(lambda R: R + noise.random(len(R))), R=[0, 20]) == pytest.approx([0.5, 20.5], abs=0.5)


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("leave", [sys.exit, int])
def test_an_exception_spoils_only_its_sample_and_shows_the_users_line(vectorized, leave):
    def g(R):
        if np.any(R > 50):
            leave("no convergence")
        return 2 * R

    R = np.arange(100.0) % 50
    R[[7, 8, 99]] = 60
    outputs = call(source(g, vectorized=vectorized), R=R)
    np.testing.assert_equal(outputs.values[UNNAMED], np.where(R > 50, np.nan, 2 * R))
    assert list(outputs.errors) == [7, 8, 99]
    assert "no convergence" in outputs.errors[7]
    assert f"(test_python_calls.py, line {g.__code__.co_firstlineno + 2}, in g: leave(" in outputs.errors[7]


def test_an_exception_inside_a_library_shows_the_users_line():
    error = call(source(lambda R: np.linalg.inv([[0.0]]) * R), R=[1]).errors[0]
    assert error.startswith("LinAlgError: Singular matrix (test_python_calls.py, line")


@pytest.mark.parametrize(("bad", "most_calls"), [(1, 45), (4096, 4096 * 8 // 7 + 15)])
def test_finding_bad_samples_is_bounded(bad, most_calls):
    calls = []

    def g(R):
        calls.append(1)
        if np.any(R > 5):
            raise ValueError
        return R

    outputs = call(source(g), R=[9] * bad + [0] * (4096 - bad))
    assert list(outputs.errors) == list(range(bad))
    assert len(calls) <= most_calls


def test_a_missing_package_or_memory_is_no_invalid_sample():
    def g(R):
        import no_such_package.solver  # noqa: F401

    with pytest.raises(CellError, match=r"Install no_such_package on \S+ and every other worker"):
        call(source(g), R=[1])
    with pytest.raises(CellError, match=r"MemoryError.*Lower batch"):
        call(source(lambda R: np.zeros(2**58)), R=[1])


def test_the_batch_shrinks_for_many_variables():
    wide = source(lambda x: x[0], variables={**VARIABLES, "x": {**NORMAL, "size": 5000}})
    assert wide.batch * 5000 <= 2_000_000 < source(lambda x: x[0]).batch * 5000
