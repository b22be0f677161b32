import numpy as np
import pytest

from relstudy.algorithms.directions import scattered, spread, turn
from relstudy.streams import Stream


@pytest.mark.parametrize("dim", [1, 2, 3, 4, 7, 30])
def test_an_even_set_is_the_same_in_parts_and_has_unit_length(dim):
    whole = spread(dim, 100, 0, 100)
    assert np.array_equal(whole, np.hstack([spread(dim, 100, 0, 37), spread(dim, 100, 37, 100)]))
    assert np.linalg.norm(whole, axis=0) == pytest.approx(1)


@pytest.mark.parametrize("dim", [2, 3, 4, 7])
def test_an_even_set_is_more_even_than_a_random_one(dim):
    poles = scattered(Stream.named("poles"), dim, 500)
    share_above = np.mean(poles.T @ spread(dim, 1000, 0, 1000) > 0, axis=1)
    random_variance = 0.25 / 1000
    assert np.mean((share_above - 0.5) ** 2) < random_variance / 2


def test_turns_favour_no_direction():
    turns = np.array([turn(Stream.named(seed), 3) for seed in range(1000)])
    assert turns[0] @ turns[0].T == pytest.approx(np.eye(3))
    assert np.abs(turns.mean(axis=0)).max() < 4 * (1 / 3 / 1000) ** 0.5
