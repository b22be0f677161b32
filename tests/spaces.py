"""Spaces as a study builds them, and what a result must meet."""

import pickle

import relstudy
from tests.problems import variable

NORMAL = variable("normal", 0, 1)


def joint(variables, parameters=None, **correlation):
    """Returns the space as a worker gets it."""
    tables = {"variables": variables, "parameters": parameters, "correlation": correlation}
    study = relstudy.Study(**tables, model={"g": "1"}, methods={"mc": {"samples": 100}})
    return pickle.loads(pickle.dumps(study.grid().cell(0).setup.space))


def assert_meets(group, pf):
    assert group.status.item() == "ok", group.message.item()
    assert abs(group.pf.item() - pf) < 4 * group.pf_sd.item()
