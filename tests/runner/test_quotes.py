"""`check` quotes a range of calls, which these tests compare with the calls of real runs."""

import re
import sys

import numpy as np
import pytest

import relstudy
from benchmarks.quotes import METHODS, dynamic_cases, holds, trial
from relstudy.plan import Estimator
from relstudy.runner.check import check
from relstudy.runner.quotes.ranges import Span
from relstudy.runner.quotes.totals import quotes
from tests import harness
from tests.generated import FIRST_PUBLISHED, black_box, generate
from tests.methods import register
from tests.problems import BENCHMARKS
from tests.running import VARIABLES, tables

STANDARD = {"dist": "normal", "mean": 0, "sd": 1}


def quoted(**changes):
    return quotes(relstudy.Study(**tables(**changes)).grid())


def real(study, kind, **settings):
    return sum(each.n_evals for each in harness.estimates(study, kind, **settings))


def test_the_ranges_hold_on_black_boxes():
    """If nine in ten hold, fewer than 31 of 40 do so once in 200 times."""
    boxes = [black_box(generate(FIRST_PUBLISHED + seed)).tables for seed in range(5)]
    trials = [trial(box, kind, **settings) for box in boxes for kind, settings in METHODS.items()]
    assert sum(holds(*each) for each in trials) >= 31
    assert np.median([quote.high / quote.low for quote, _ in trials]) < 12


@pytest.mark.parametrize("kind", METHODS)
def test_a_rehearsal_narrows_the_range_of_formulas(kind):
    quote, calls = trial(BENCHMARKS["four-branch"].tables, kind, **METHODS[kind])
    assert holds(quote, calls)
    assert quote.high < 1.5 * quote.low


@pytest.mark.parametrize(
    ("kind", "cov"), [("mc", 0.1), ("importance", 0.02), ("line", 0.01), ("directional", 0.05), ("subset", 0.1)]
)
def test_a_target_is_quoted_rather_than_the_budget(kind, cov):
    quote, calls = trial(black_box(BENCHMARKS["RP22"]).tables, kind, target_cov=cov)
    assert holds(quote, calls)
    assert quote.low > calls / 100


@pytest.mark.parametrize("size", [3, 8, 30])
def test_the_survey_of_discrete_states_is_allowed_for(size):
    variables = {"x": STANDARD, "b": {"dist": "bernoulli", "p": 0.05, "size": size}}
    study = {"variables": variables, "model": {"python": lambda x, b: 4.5 - x - 0.3 * b.sum(axis=0)}}
    assert holds(*trial(study, "form"))


def test_a_solver_that_prints_few_digits_is_allowed_for():
    def deflection(x, height):
        return float(f"{10 + np.exp(0.1 * x[:3].sum()) / height * np.exp(0.05 * x[3:]).sum():.4g}")

    model = {"python": deflection, "vectorized": False, "response": "result", "threshold": 20}
    study = {"sweep": {"height": [1, 1.1, 1.2]}, "variables": {"x": STANDARD | {"size": 10}}}
    study["model"] = model | {"python": lambda x, height: {"result": deflection(x, height)}}
    grid = harness.grid(study, "form")
    calls = real(study, "form")
    assert calls > sum(grid.calls)
    assert holds(quotes(grid)["form"], calls)


@pytest.mark.parametrize("settings", [{"sampler": "crossover"}, {"shift": {"stiffness[0]": -1}, "sampler": "mmh"}])
def test_the_variants_of_subset_are_allowed_for(settings):
    study = [study for name, study, _ in dynamic_cases() if name.startswith("shear")][-1]
    assert holds(*trial(study, "subset", samples=100, levels=6, **settings))


def test_a_pilot_finds_the_cost_of_first_passage():
    cases = [case for case in dynamic_cases() if case[0].startswith("shear")]
    assert len(cases) == 3
    for _, study, calls in cases:
        quote = quotes(harness.grid(study, "auto"))["auto"]
        assert holds(quote, calls)
        assert calls / 3 < quote.low


@pytest.mark.parametrize("model", [{"g": "R - S"}, {"python": lambda R, S: R - S}])
def test_a_quote_never_passes_max_evals(model):
    sweep, methods = {"load": np.linspace(3, 4, 50).tolist()}, {"auto": {"max_evals": "floor(1234*load)"}}
    quote = quoted(model=model, sweep=sweep, methods=methods)["auto"]
    assert quote.low < quote.high <= sum(int(1234 * load) for load in sweep["load"])


def test_a_few_cells_stand_for_a_sweep_and_a_count_of_samples_stays_exact():
    sweep = {"load": list(range(1, 101))}
    assert quoted(sweep=sweep, methods={"mc": {"samples": "load^2"}})["mc"] == Span(338_350, 338_350)
    study = {"sweep": sweep, "variables": VARIABLES, "model": {"g": "R^3 - S"}}
    quote = quotes(harness.grid(study, "form"))["form"]
    assert holds(quote, real(study, "form"))
    assert quote.high < 3 * quote.low


def test_a_run_of_days_is_quoted_without_being_rehearsed():
    quote = quoted(sweep={"load": [0]}, methods={"mc": {"target_cov": 0.1, "samples": 1e12}})["mc"]
    assert quote.high == 1e12


def test_quoting_calls_none_of_the_users_code():
    calls = []
    quoted(model={"python": lambda R, S: calls.append(1) or R - S}, methods={"auto": {}, "form": {}})
    assert not calls


class Counted(Estimator):
    def calls(self, problem):
        return 300

    def plan(self, problem, stream):
        raise AssertionError("check has run a method of the user's")


def test_a_method_that_has_only_calls_gets_a_range_around_them(monkeypatch):
    register(monkeypatch.setitem, "counted", Counted)
    assert quoted(methods={"counted": {}})["counted"] == Span(300, 1200)


def test_check_prints_ranges_of_calls_and_of_time():
    model = {"command": [sys.executable, "-c", "import time; time.sleep(0.05); print(1)"]}
    text = "\n".join(check(relstudy.Study(**tables(model=model, methods={"mc": {"samples": 1e4}, "auto": {}}))))
    assert "mc: 2 cells over load (2), 20,000 model calls" in text
    own, total = ([int(end.replace(",", "")) for end in ends] for ends in re.findall(r"(\S+) to (\S+) model", text))
    assert total == [end + 20_000 for end in own]
    assert re.search(r"take \d+ \w+ to \d+ \w+ on one core", text)


def test_no_surrogate_is_fitted_for_a_quote(model_calls):
    assert quoted(methods={"auto": {"max_evals": 200}})["auto"].low < 200 and sum(model_calls) < 10
