"""Invalid samples mean the same to every method, whether the model gives NaN or raises."""

import math

import numpy as np
import pytest
from scipy.special import ndtr

import relstudy
from tests.harness import estimate
from tests.models.sources import NORMAL

SAMPLING = {
    "mc": {"samples": 20_000},
    "importance": {"samples": 4000},
    "directional": {"divisions": 200},
    "subset": {"samples": 2000},
    "line": {"samples": 100},
    "cross_entropy": {"samples": 4000},
    "auto": {},
}
VARIABLES = {"x": NORMAL, "y": NORMAL}
INVALID, FAILING = ndtr(-2), ndtr(-1.75) - ndtr(-2)


def raising(x):
    if np.any(x < -2):
        raise ArithmeticError("no equilibrium")
    return np.sqrt(x + 2) - 0.5


def tables(**model):
    return {"variables": VARIABLES, "model": {"g": "sqrt(x + 2) - 0.5", **model}}


@pytest.mark.parametrize("kind", SAMPLING)
def test_by_default_they_fail_widen_the_interval_and_are_reported(kind):
    found = estimate(tables(), kind, **SAMPLING[kind])
    assert found.status == "unreliable"
    assert abs(found.pf - INVALID - FAILING) <= 4 * found.sd + 1e-4
    assert found.low <= FAILING + 2 * found.sd
    assert found.n_invalid > 0
    assert "x = -" in found.message


@pytest.mark.parametrize(("meaning", "pf"), [("failure", INVALID + FAILING), ("safe", FAILING)])
@pytest.mark.parametrize("kind", SAMPLING)
def test_a_study_can_say_what_they_mean(kind, meaning, pf):
    found = estimate(tables(invalid=meaning), kind, **SAMPLING[kind])
    assert abs(found.pf - pf) <= 4 * found.sd + 1e-4
    assert found.n_invalid > 0
    assert "invalid" not in found.message


@pytest.mark.parametrize(
    "model", [{"python": raising}, {"python": lambda x: math.sqrt(x + 2) - 0.5, "vectorized": False}]
)
def test_raising_counts_as_nan_does(model):
    found = estimate({"variables": VARIABLES, "model": model}, "mc", samples=4000)
    assert abs(found.n_invalid / 4000 - INVALID) < 4 * math.sqrt(INVALID / 4000)
    assert abs(found.pf - INVALID - FAILING) < 4 * found.sd
    assert found.status == "unreliable"
    assert "test_invalid.py, line" in found.message


def test_a_model_that_never_works_stops_every_method_early(tmp_path):
    calls = []

    def broken(x):
        calls.append(x)
        raise OSError("no licence")

    methods = {**SAMPLING, "form": {}, "sorm": {}}
    study = relstudy.Study(variables=VARIABLES, model={"python": broken, "vectorized": False}, methods=methods)
    tree = relstudy.run(study, out=tmp_path, workers=0, quiet=True)
    for kind in methods:
        assert (tree[kind].status.item(), np.isnan(tree[kind].pf.item())) == ("error", True), kind
        assert "no licence" in tree[kind].message.item(), kind
    assert len(calls) <= 100 * len(methods) + SAMPLING["subset"]["samples"]
