"""The fused path's normals, against NumPy's generator and the exact distribution."""

import math

import numba
import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from relstudy.models.fused import generators, normals, ziggurat
from relstudy.streams import Stream
from relstudy.system import vectors
from tests import harness
from tests.problems import variable

LEAST_P = 1e-4


def drawn(dim, n, name):
    tables = {"variables": {"x": variable("normal", 0, 1) | {"size": dim}}, "model": {"g": "sum(x)"}}
    return harness.problem(tables).fused.draw(Stream.named(name).seed, n, evaluate=False).u


def test_each_layer_has_one_share_of_the_area_and_the_overhangs_have_the_rest():
    widths, overhangs = ziggurat.tables()
    layers = widths[~np.isnan(widths)]
    areas = layers * np.diff(np.exp(-(layers**2) / 2), prepend=0)
    np.testing.assert_allclose(areas, math.sqrt(math.pi / 2) / ziggurat.PLACES, rtol=1e-11)
    left = (ziggurat.PLACES - len(layers)) / ziggurat.PLACES
    assert overhangs[0, ziggurat.SHARE] * left == pytest.approx(2 * ndtr(-layers[0]), rel=1e-9)


def test_each_lane_is_numpys_sfc64():
    fill = numba.njit(
        lambda words, widths, row: generators.fill(words.ctypes.data, widths.ctypes.data, row.ctypes.data)
    )
    theirs = [np.random.SFC64(lane) for lane in range(generators.GENERATORS)]
    words = np.array([each.state["state"]["state"] for each in theirs]).T.copy()
    widths, row = ziggurat.tables().widths, np.empty(vectors.TILE)
    for _ in range(20):
        missed = fill(words, widths, row)
        bits = np.array([each.random_raw(vectors.TILE // generators.GENERATORS) for each in theirs]).T
        expected = ((bits >> np.uint64(12)) * 2.0**-51 - 1) * widths[bits % np.uint64(ziggurat.PLACES)]
        np.testing.assert_array_equal(row, expected.ravel())
        assert f"{missed:0{len(bits)}b}" == "".join("01"[bool(each)] for each in np.isnan(expected).any(axis=1))


def test_draws_that_meet_no_layer_follow_what_the_layers_leave_out():
    @numba.njit
    def leftovers(state, overhangs, n):
        return np.array([normals._leftover(state, overhangs) for _ in range(n)])

    widths, overhangs = ziggurat.tables()
    layers = widths[~np.isnan(widths)]
    x = leftovers(np.frombuffer(Stream.named("leftovers").seed, "<u8").copy(), overhangs, 4_000_000)
    edges = np.array([*np.linspace(0, 5.5, 400), np.inf])
    under_layers = np.minimum(edges[:, None] / layers, 1).sum(axis=1) / ziggurat.PLACES
    shares = np.diff(1 - 2 * ndtr(-edges) - under_layers)
    assert stats.chisquare(np.histogram(np.abs(x), edges)[0], len(x) * shares / shares.sum()).pvalue > LEAST_P
    assert stats.kstest(np.abs(x[np.abs(x) > layers[0]]), stats.truncnorm(layers[0], np.inf).cdf).pvalue > LEAST_P
    assert stats.binomtest(int((x > 0).sum()), len(x)).pvalue > LEAST_P


def test_the_draws_are_normal_and_independent():
    u = drawn(4, 2_000_000, "many")
    cells = (ndtr(u) * 4096).astype(int)
    assert stats.chisquare(np.bincount(cells.ravel())).pvalue > LEAST_P
    coarse = cells // 128
    pairs = [
        (coarse[0], coarse[1]),
        *((coarse[2, :-lag], coarse[2, lag:]) for lag in (1, generators.GENERATORS, vectors.TILE)),
    ]
    for first, second in pairs:
        assert stats.chisquare(np.bincount(32 * first + second)).pvalue > LEAST_P


def test_the_first_draws_of_many_blocks_are_normal():
    path = harness.problem({"variables": {"x": variable("normal", 0, 1)}, "model": {"g": "x"}}).fused
    firsts = np.hstack([path.draw(Stream.named("first").child(at).seed, 8, evaluate=False).u for at in range(5000)])
    assert stats.kstest(firsts.ravel(), "norm").pvalue > LEAST_P


def test_the_far_tails_have_their_probability():
    limits = [3.5, 4, 4.2, 4.5, 5, 5.5]
    tables = {"variables": {"x": variable("normal", 0, 1)}, "model": {"response": "abs(x)", "threshold": limits}}
    for limit, found in zip(limits, harness.estimates(tables, "mc", samples=10**9), strict=True):
        assert stats.binomtest(round(found.pf * 10**9), 10**9, 2 * ndtr(-limit)).pvalue > LEAST_P


def test_the_vector_exponential_is_right_to_the_last_places_or_nan():
    exp = numba.njit(lambda x: np.array([vectors.exp(each) for each in x]))
    x = np.concatenate([np.linspace(-699.9, 699.9, 100_001), np.linspace(-1, 1, 10_001)])
    np.testing.assert_allclose(exp(x), np.exp(x), rtol=7e-16)
    assert np.isnan(exp(np.array([-710, 710, 1e300, np.inf, np.nan]))).all()
