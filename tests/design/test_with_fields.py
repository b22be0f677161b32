"""A field may change with the design, and so may its number of latent variables."""

import numpy as np
import pytest
from scipy.optimize import brentq

from tests.design.solving import normal, solved
from tests.design.test_several import assert_near


def pile(parameters, kernel, bounds, g):
    field = {"at": "z", "kernel": kernel, "correlation_length": 1}
    variables = {"su": normal(3) | {"field": field}}
    goal = {"target_beta": 3, "design": {"solve": {"d": bounds}}}
    return goal | {"parameters": parameters, "variables": variables, "model": {"g": g}}


def test_places_that_move(tmp_path):
    shares = np.linspace(0, 1, 11)
    tables = pile({"k": shares.tolist(), "z": "k*d"}, "squared_exponential", [0.1, 8], "mean(su) - 1")
    exact = brentq(lambda d: 2 / np.sqrt(np.exp(-((d * (shares - shares[:, None])) ** 2)).mean()) - 3, 0.1, 8)
    tree = solved(tmp_path, tables, form={}, importance={"target_cov": 0.1})
    assert tree["form"].design.item() == pytest.approx(exact, rel=1e-3)
    assert_near(tree["importance"], exact)
    assert "su_at" not in tree["form"].coords  # those of the first guess would mislead


def test_places_that_are_added(tmp_path):
    """With five places β is at most 2.9. A range includes its stop, so just beyond d = 2 it has a sixth."""
    tables = pile({"z": {"start": 0, "stop": "d", "step": 0.5}}, "exponential", [1, 5], "sum(su) - 4.5")
    group = solved(tmp_path, tables, form={})["form"]
    z = np.array([0, 0.5, 1, 1.5, 2, 2])
    assert group.design.item() == pytest.approx(2, abs=1e-3) and group.sizes["variable"] == 6
    assert group.beta.item() == pytest.approx(13.5 / np.sqrt(np.exp(-abs(z - z[:, None])).sum()), abs=1e-3)
