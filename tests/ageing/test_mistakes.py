"""Each mistake about time is refused with its key and its cause."""

import pytest

import relstudy
from tests.ageing.problems import gumbel, ln

VARIABLES = {"R": ln(30, 0.15), "Q": gumbel(10, 0.2)}
STUDY = {"time": {"periods": 50}, "variables": VARIABLES, "model": {"g": "R*(1 - 0.006*t) - Q"}}
STATIC = {"time": None, "variables": VARIABLES | {"Q": ln(10, 0.2)}, "model": {"g": "R - Q"}}
OSCILLATOR = {"dynamics": {"states": {"x": "v", "v": "-x - Q"}, "duration": 1, "step": 0.1}, "g": "R - 1"}
MODES = {"a": "R - Q", "b": "R - 2*Q"}


def with_variable(**entries):
    return {"variables": VARIABLES | entries}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"time": None}, "variables.Q.renews: needs the table [time]"),
        ({"time": {}}, "time.periods: is missing"),
        ({"time": 50}, "time: must be a table"),
        ({"time": {"periods": 0}}, "time.periods: must be at least 1"),
        ({"time": {"periods": 2001}}, "time.periods: must be at most 2000"),
        ({"time": {"periods": 2.5}}, "time.periods: must be a whole number"),
        ({"time": {"periods": "n"}, "sweep": {"n": [5, 6]}}, "time.periods: uses 'n', which varies"),
        ({"time": {"periods": 5, "target": "annual"}}, "time.target: cannot be 'annual'"),
        ({"sweep": {"t": [1, 2]}}, "sweep.t: is the period"),
        (with_variable(t=ln(1, 0.1)), "variables.t: is the period"),
        ({"parameters": {"loss": "0.1*t"}}, "parameters.loss: uses the period t, but has one value for all periods"),
        ({"sweep": {"a": [1, 2]}, "parameters": {"loss": "a*t"}}, "Write what changes in time in [model.define]"),
        ({"model": {"response": "Q", "threshold": "30 - t"}}, "model.threshold: uses the period t"),
        ({"parameters": {"loss": "0.1*R"}}, "parameters.loss: uses 'R', which is a random variable"),
        ({"sweep": {"service_life": [1, 2]}}, "sweep.service_life: would be stored as"),
        ({"model": OSCILLATOR}, "time: cannot be combined with state equations"),
        (with_variable(Q=gumbel(10, 0.2, 0.5)), "variables.Q.renews: must be a whole number"),
        (with_variable(Q=gumbel(10, 0.2, 0)), "variables.Q.renews: must be at least 1"),
        (with_variable(S=ln("Q", 0.1, renews=5)), "variables.S.renews: is 5, but S is drawn anew with its parent Q"),
        ({"correlation": {"pairs": [["R", "Q", 0.3]]}}, "do not renew together: R is drawn once, and Q every period"),
        (
            {"correlation": {"copulas": [{"variables": ["R", "Q"], "family": "frank", "tau": 0.3}]}},
            "do not renew together",
        ),
        ({"methods": {"subset": {"samples": 500}}}, "methods.subset: cannot follow a structure through [time]"),
        ({"methods": {"sorm": {}}}, "Use auto, form or mc."),
        ({"methods": {"form": {}}, "time": {"periods": 201}}, "methods.form: combines at most 200 planes"),
        ({"methods": {"form": {}}, "model": {"g": MODES, "system": "parallel"}}, "only for one mode or a series"),
        ({"methods": {"form": {}}, **with_variable(b={"dist": "bernoulli", "p": 0.1})}, "variable is discrete"),
        ({"methods": {"form": {}}, "evidence": {"e": {"holds": "R > 20"}}}, "no evidence beside [time] but survived"),
        ({"evidence": {"e": {"holds": "R > Q"}}}, "evidence.e.t: is missing, but the evidence reads Q"),
        ({"evidence": {"e": {"holds": "R > t"}}}, "evidence.e.t: is missing, but the evidence reads the period t"),
        ({"evidence": {"e": {"holds": "R > 20", "t": 51}}}, "evidence.e.t: must be at most time.periods"),
        ({"evidence": {"e": {"survived": 50}}}, "evidence.e.survived: must be less than time.periods"),
        ({"evidence": {"e": {"survived": 5, "t": 3}}}, "evidence.e.t: cannot be given beside survived"),
        (STATIC | {"evidence": {"e": {"survived": 5}}}, "evidence.e.survived: needs the table [time]"),
        (STATIC | {"evidence": {"e": {"holds": "R > 20", "t": 5}}}, "evidence.e.t: needs the table [time]"),
    ],
)
def test_a_mistake_is_named(changes, words):
    with pytest.raises(relstudy.StudyError) as raised:
        relstudy.Study(**STUDY | changes)
    assert words in " ".join(str(raised.value).split())


def test_a_mistake_in_the_table_is_not_blamed_on_the_evidence():
    with pytest.raises(relstudy.StudyError) as raised:
        relstudy.Study(**STUDY | {"time": {"periods": 50, "target": "Period"}, "evidence": {"e": {"survived": 5}}})
    assert [mistake.key for mistake in raised.value.mistakes] == ["time.target"]


def test_t_is_free_in_a_study_without_time():
    relstudy.Study(**STATIC | {"sweep": {"t": [1, 2], "service_life": [3]}, "model": STUDY["model"]})


ONCE = {"dist": "gumbel", "mean": 10, "cov": 0.2}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (with_variable(Q=ONCE), "variables.Q: is a largest value, but has no renews"),
        (with_variable(Q=ONCE | {"mean": "10 + 0.1*t"}), "variables.Q: is a largest value, but has no renews"),
        (STATIC | {"time": {"periods": 50}}, "time: changes nothing"),
        ({"model": {"g": "R - 10"}}, "time: changes nothing"),
        ({"model": {"python": lambda R: R - 10}}, "time: changes nothing"),
        ({}, None),
        (with_variable(Q=gumbel(10, 0.2, 50)), None),
        (with_variable(Q=ln(10, 0.2)), None),
        (with_variable(Q=ONCE | {"mean": "level"}, level=ln(10, 0.1, renews=1)), None),
        (with_variable(Q=ONCE) | {"time": {"periods": 1}}, None),
        (with_variable(Q=ln("10 + 0.1*t", 0.2)) | {"model": {"g": "R - Q"}}, None),
        ({"model": {"define": {"left": "R - 0.1*t"}, "g": "left - 10"}}, None),
        ({"model": {"python": lambda R, t: R - 0.1 * t}}, None),
    ],
)
def test_a_load_that_is_drawn_once_is_warned_of(changes, words):
    warnings = relstudy.Study(**STUDY | changes).grid().warnings
    assert [words in text for text in warnings] == [True] * bool(words)
