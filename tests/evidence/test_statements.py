"""`[evidence]` is read into margins and residuals, and every mistake in it is refused before any work."""

import numpy as np
import pytest

from relstudy.formula import parse
from relstudy.formula.margins import condition_of
from tests.running import VARIABLES
from tests.study.test_mistakes import mistakes, normal

MORE = VARIABLES | {"x": normal(size=3), "fire": {"dist": "bernoulli", "p": 0.3}}
GAUGE = {"measured": "R", "value": 9, "sd": 0.5}


@pytest.mark.parametrize(
    "text",
    [
        "a > b",
        "a <= b",
        "not a >= b",
        "0 < a <= b + 1",
        "not (0 < a < 2)",
        "a == b or not (b != 1 and a < 0)",
        "cracked and not flag",
        "not cracked or flag",
    ],
)
def test_a_margin_is_positive_exactly_where_its_condition_is_true(text):
    rng, define = np.random.default_rng(0), {"cracked": parse("a - b > 1")}
    values = {name: rng.integers(-2, 3, 500).astype(float) for name in "ab"} | {"flag": rng.integers(0, 2, 500) * 1.0}
    truth = parse(text).evaluate(values | {"cracked": define["cracked"].evaluate(values)})
    assert 0 < truth.mean() < 1
    assert np.array_equal((condition_of(text, define).rows(values, 500) > 0).all(axis=0), truth == 1)


@pytest.mark.parametrize(
    ("entry", "key", "words"),
    [
        ("R > 7", "", "must be a table"),
        ({}, "", "does not say what was observed"),
        ({"hold": "R > 7"}, ".hold", "Did you mean 'holds'?"),
        ({"holds": "R == 9"}, ".holds", "measured"),
        ({"holds": "fire == 1 and R - S != 2"}, ".holds", "continuous"),
        ({"holds": "R - 7"}, ".holds", "is not a condition"),
        ({"holds": "RR > 7"}, ".holds", "unknown name 'RR'"),
        ({"holds": "R >"}, ".holds", "formula"),
        ({"holds": "load > 7"}, ".holds", "nothing that is random"),
        ({"holds": "R > 7", "sd": 1}, ".sd", "belongs to a measurement"),
        ({"holds": "R > 7"} | GAUGE, "", "both holds and measured"),
        ({"measured": "R", "sd": 1}, ".value", "is missing"),
        ({"measured": "R", "value": 9}, ".sd", "is missing"),
        (GAUGE | {"log_sd": 0.1}, "", "both sd and log_sd"),
        (GAUGE | {"sd": 0}, ".sd", "must be positive"),
        (GAUGE | {"sd": [1, 2]}, ".sd", "2 values for 1 reading"),
        (GAUGE | {"value": "S"}, ".value", "random variable"),
        (GAUGE | {"measured": "x"}, ".value", "each of the 3 components"),
        ({"measured": "R", "value": -1, "log_sd": 0.1}, ".value", "must be positive"),
    ],
)
def test_a_mistake_names_its_key_and_cause(entry, key, words):
    [found] = mistakes(variables=MORE, evidence={"seen": entry})
    assert found.startswith(f"evidence.seen{key}: ") and words in found
