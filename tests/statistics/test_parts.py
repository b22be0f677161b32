"""The points are even and normal, and a sketch stays small and true."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from relstudy.algorithms.statistics import points, sketch
from relstudy.algorithms.statistics.tuning import EVEN_VARIABLES, SEQUENCES, SKETCH
from relstudy.streams import Stream

STREAM = Stream.named("test")


def test_each_sequence_has_one_point_in_each_cell():
    p = ndtr(points.normals(STREAM, 30, 0, 64 * SEQUENCES)).reshape(30, 64, SEQUENCES)
    assert (np.sort(np.floor(64 * p), axis=1) == np.arange(64)[:, None]).all()
    assert (np.sort(8 * np.floor(8 * p[0]) + np.floor(8 * p[1]), axis=0) == np.arange(64)[:, None]).all()


def test_a_point_is_standard_normal_over_the_scramblings():
    u = points.normals(STREAM, 4, 0, 3 * 4000, sequences=4000).reshape(12, 4000)
    assert min(stats.kstest(row, "norm").pvalue for row in u) > 1e-4
    assert np.abs(np.corrcoef(u[::3]) - np.eye(4)).max() < 4 / np.sqrt(4000)


def test_more_variables_or_samples_leave_the_others_as_they_were():
    dim = EVEN_VARIABLES + 10
    few, many = points.normals(STREAM, dim, 40, 33), points.normals(STREAM, 2 * dim, 40, 100)
    assert np.array_equal(few, many[:dim, :33]) and len(np.unique(many)) == many.size
    assert np.array_equal(points.normals(STREAM, 5, 0, 100)[:, 40:73], few[:5])


@pytest.mark.parametrize("pile", [SKETCH.pile, 4000], ids=["one pile", "several"])
def test_a_sketch_keeps_few_values_and_its_intervals_hold(pile, monkeypatch):
    monkeypatch.setattr(SKETCH, "pile", pile)
    outputs, size, blocks = 40, 2000, 150
    probabilities, rng = np.array([1e-4, 0.05, 0.5, 0.9, 0.999]), np.random.default_rng(0)
    held = []
    for turn in range(3):
        own = sketch.Sketch(outputs, STREAM.child(turn))
        for block in range(blocks):
            kept = sketch.thinned(rng.random((outputs, size)), sketch.slots(size, outputs), STREAM.child(turn, block))
            own.add(kept, size)
        (_, low, high), (start, stop), shares = own.described(probabilities)
        assert sum(len(weights) for _, weights in own._pieces) < 2 * max(pile / outputs, SKETCH.shrinks * SKETCH.least)
        assert np.nansum(shares.value, axis=1) == pytest.approx(1)
        held += [((low <= probabilities) & (probabilities <= high)).mean()]
        held += [((shares.low <= stop - start) & (stop - start <= shares.high)).mean()]
    assert np.mean(held[::2]) > 0.92 and np.mean(held[1::2]) > 0.92
