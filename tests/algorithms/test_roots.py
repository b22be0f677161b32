import numpy as np
import pytest

from relstudy.algorithms.rays.roots import narrow, search_dips

PLACES = np.random.default_rng(0).uniform(0.05, 0.95, 200)
ALL = np.arange(len(PLACES))
TOLERANCE = np.full(len(PLACES), 1e-6)


class Shifted:
    """The same function of `t - place` for each of the places."""

    def __init__(self, function):
        self.function, self.calls = function, 0

    def __call__(self, which, t):
        self.calls += len(which)
        return self.function(t - PLACES[which])

    def at(self, *nodes):
        t = np.repeat(np.array(nodes, float)[:, None], len(PLACES), axis=1)
        return t, self.function(t - PLACES)


@pytest.mark.parametrize(
    ("function", "most_calls"),
    [
        (lambda t: -t, 2),
        (lambda t: np.expm1(3 * t), 7),
        (lambda t: np.maximum(-t, 0), 21),
        (lambda t: np.where(t > 0, -1.0, 1.0), 20),
        (lambda t: np.where(t > 0, -np.inf, 1 - t), 20),
        (lambda t: 1 / t, 25),
    ],
    ids=["line", "smooth", "zero where it fails", "sign", "invalid", "pole"],
)
def test_narrow_finds_the_change_of_sign_within_the_width_it_reports(function, most_calls):
    probe = Shifted(function)
    roots, widths = narrow(probe, ALL, *probe.at(0, 1), TOLERANCE)
    assert np.all(np.abs(roots - PLACES) <= widths) and np.all(widths <= 2 * TOLERANCE)
    assert probe.calls <= most_calls * len(PLACES)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("dip", [lambda t: t**2 - 1e-4, lambda t: np.abs(t) - 1e-2], ids=["round", "pointed"])
def test_descend_brackets_both_roots_of_a_dip(dip, side):
    probe = Shifted(lambda t: side * dip(t))
    which, t, f = search_dips(probe, ALL, *probe.at(-1, 0, 2), TOLERANCE)
    roots, _ = narrow(probe, which, t, f, TOLERANCE[which])
    assert np.array_equal(np.sort(which), np.repeat(ALL, 2))
    assert np.sort(roots - PLACES[which]) == pytest.approx(np.repeat([-0.01, 0.01], len(PLACES)), abs=2e-6)


def test_descend_spends_nothing_on_a_dip_that_cannot_reach_zero():
    probe = Shifted(lambda t: 20 + t**2)
    which, _, _ = search_dips(probe, ALL, *probe.at(-1, 0, 2), TOLERANCE)
    assert (len(which), probe.calls) == (0, 0)
