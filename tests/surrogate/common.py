"""Black boxes in standard normal space, for which the surrogate sees no formula."""

import numpy as np
from scipy.special import ndtr

from tests import harness


def box(dim, function, **model):
    variables = {"x": {"dist": "normal", "mean": 0, "sd": 1, "size": dim}}
    return {"variables": variables, "model": {"python": lambda x: function(x), **model}}


def plane(x, beta=3):
    return beta - (x[0] + x[1]) / np.sqrt(2)


PLANE_PF = ndtr(-3)


def learn(tables, seed=0, **settings):
    return harness.estimate(tables, "surrogate", seed, **{"parallel": 8, **settings})


def assert_ok(found, truth):
    assert found.status == "ok", found.message
    assert found.holds(truth) and found.sd <= 0.05 * found.pf
