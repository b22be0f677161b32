"""`check` and `run` suggest the surrogate where it pays, and count its shared calls once."""

import time
from itertools import chain, repeat
from types import SimpleNamespace

import pytest

import relstudy
from relstudy.runner import advice, progress
from relstudy.runner.check import check
from tests.models.sources import NORMAL
from tests.running import VARIABLES, command, run, tables

MANY = {"mc": {"samples": 1e6}}


def slow(R, S):
    time.sleep(0.01)
    return R - S


SLOW = {"python": slow, "vectorized": False}


def checked(**changes):
    return "\n".join(check(relstudy.Study(**tables(**changes))))


def test_check_suggests_it_for_a_slow_model_and_a_large_quote():
    text = checked(model=SLOW, methods=MANY | {"form": {}}, sweep={"load": [5, 6, 7]})
    assert "and mc may make 3,000,000 of them" in text and "[methods.surrogate]" in text and 'across = ["load"]' in text


@pytest.mark.parametrize(
    "changes",
    [
        {"methods": {"mc": {"samples": 1e12}}},
        {"model": {"python": lambda R, S: R - S}, "methods": {"mc": {"samples": 1e12}}},
        {"model": SLOW, "methods": {"mc": {"samples": 500}}},
        {"model": SLOW, "methods": MANY | {"surrogate": {}}},
        {"model": SLOW, "methods": MANY, "variables": VARIABLES | {"x": NORMAL | {"size": 500}}},
    ],
    ids=["formula", "fast", "brief", "used", "too many variables"],
)
def test_and_not_otherwise(changes):
    assert "hint:" not in checked(**changes)


def test_one_stall_of_the_machine_does_not_set_the_time_of_a_call(monkeypatch):
    """This clock stands still but for one stall, while the first batch after the mean is timed."""
    readings = chain([0, 0, 0], repeat(0.3))
    monkeypatch.setattr("relstudy.runner.check.time", SimpleNamespace(perf_counter=lambda: next(readings)))
    assert "The calls alone take under 0.1 s on one core." in checked(methods=MANY)


@pytest.mark.parametrize("quiet", [False, True])
def test_run_suggests_it_once(tmp_path, monkeypatch, capsys, quiet):
    monkeypatch.setattr(advice, "WORTH_IT", advice.Rule(**vars(advice.WORTH_IT) | {"seconds": 1, "watched": 0.1}))
    monkeypatch.setattr(progress, "_FIRST_LINE_SECONDS", 0.05)
    study = relstudy.Study(**tables(model=SLOW, sweep={"load": [6]}, methods={"mc": {"samples": 150}}))
    relstudy.run(study, tmp_path, workers=0, quiet=quiet)
    assert capsys.readouterr().err.count("hint: a call takes") == (not quiet)


def test_shared_calls_count_once_in_the_quote_the_table_and_the_report(tmp_path):
    study = {
        "sweep": {"load": [6, 6.5, 7], "factor": [1, 1.1]},
        "model": {"response": "factor*S - R", "threshold": [-0.5, 0]},
        "methods": {"surrogate": {"across": ["load"], "max_evals": 120}},
    }
    quote = next(line for line in checked(**study).splitlines() if line.startswith("  surrogate"))
    low, _, high = quote.partition("), ")[2].split()[:3]
    total = int(run(tmp_path, **study)["surrogate"].n_evals.isel(load=0, threshold=0).sum())
    assert int(low) <= total <= int(high) == 240 and quote.endswith("model calls, shared across load")
    sentence = f"Each 6 estimates across load and threshold share their model calls, so the method made {total} in all."
    assert sentence in " ".join(command("show", tmp_path).stdout.split())
    assert command("report", tmp_path).exit_code == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert sentence in page and "Learning the surrogate" in page and "Predicted against real values" in page
