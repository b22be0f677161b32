"""A space splits into independent groups of variables."""

import numpy as np

from tests.spaces import NORMAL, joint

FIELD = {"at": "z", "kernel": "squared_exponential", "correlation_length": 50}
VARIABLES = {
    "a": NORMAL,
    "fixed": {"dist": "normal", "mean": 1, "sd": 0},
    "b": NORMAL,
    "vector": NORMAL | {"size": 3},
    "c": NORMAL,
    "soil": NORMAL | {"field": FIELD},
    "d": NORMAL,
    "child": {"dist": "normal", "mean": "parent + fixed", "sd": 1},
    "parent": NORMAL,
    "tested": {"dist": "lognormal", "data": [38.2, 41.5, 35.9, 44.1, 40.0]},
    "e": NORMAL,
    "f": NORMAL,
    "alone": NORMAL,
}


def test_the_latent_variables_of_a_group_move_its_own_components_and_no_others():
    pairs = [["a", "c", 0.5], ["b", "d", -0.3], ["d", "vector[1]", 0.2], ["alone", "a", 0]]
    copulas = [{"variables": ["e", "f"], "family": "t", "tau": 0.3, "df": 4}]
    space = joint(VARIABLES, {"z": list(range(20))}, pairs=pairs, copulas=copulas)
    names = ["a+c", "b+vector+d", "soil", "child+parent", "tested", "e+f", "alone"]
    assert [group.name for group in space.groups] == names
    assert sorted(row for group in space.groups for row in group.latent) == list(range(space.dim))
    u, other = np.random.default_rng(0).standard_normal((2, space.dim, 5))
    for group in space.groups:
        moved = u.copy()
        moved[list(group.latent)] = other[list(group.latent)]
        assert tuple(np.flatnonzero((space.to_x(moved) != space.to_x(u)).any(axis=1))) == group.rows
