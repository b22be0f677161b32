from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.special import ndtr
from scipy.stats import chisquare

from relstudy.streams import Stream, ziggurat


def test_the_compiled_normals_are_normal_out_into_both_tails():
    edges = np.array([-np.inf, *np.linspace(-4.8, 4.8, 193), np.inf])
    stream, counts = Stream.named("normals"), 0
    for block in range(30):
        u = stream.child(block).normals(2, 500_000)
        counts += np.bincount(np.clip((u.ravel() + 4.85) * 20, 0, 193).astype(int), minlength=194)
    assert chisquare(counts, np.diff(ndtr(edges)) * counts.sum()).pvalue > 1e-3


def test_streams_and_successive_draws_are_uncorrelated():
    stream = Stream.named("normals")
    first, second = (stream.child(block).normals(1, 10**6)[0] for block in (0, 1))
    for a, b in ((first, second), (first[1:], first[:-1]), (first[1:] ** 2, first[:-1] ** 2)):
        assert abs(np.corrcoef(a, b)[0, 1]) < 4 / 1000


def test_the_kernel_draws_numpys_sfc64_words():
    state = np.frombuffer(Stream.named("words").seed, "<u8")
    reference = np.random.SFC64()
    reference.state = {**reference.state, "state": {"state": state.copy()}}
    words = reference.random_raw(8)
    layers, out = words & np.uint64(255), np.empty(8)
    ziggurat.fill(state, ziggurat.EDGES, out)
    x = (words.view(np.int64) >> 10) * 2.0**-53 * ziggurat.EDGES[layers]
    accepted = np.cumprod(abs(x) < ziggurat.EDGES[layers + 1]).astype(bool)
    assert accepted.any()
    np.testing.assert_array_equal(out[accepted], x[accepted])


def test_draws_are_the_released_ones():
    stream = Stream.named("golden")
    np.testing.assert_allclose(stream.normals(1, 2)[0], [1.320560162628028, -0.4605164698323881], rtol=1e-14)
    np.testing.assert_allclose(stream.normals(2, 10_000)[1, -2:], [2.6747352098317174, -1.2273833545654442], rtol=1e-14)


def test_small_draws_are_those_of_a_new_generator():
    seeds = [Stream.named(name).seed for name in range(50)]
    for stream in map(Stream, [*seeds, seeds[0][:28] + bytes(4), bytes(32), b"short", seeds[0] + seeds[1]]):
        assert stream.normals(3, 7).tobytes() == stream.generator().standard_normal((3, 7)).tobytes()


def test_threads_do_not_disturb_each_others_small_draws():
    streams = [Stream.named(name) for name in range(200)]
    with ThreadPoolExecutor(4) as pool:
        drawn = list(pool.map(lambda stream: stream.normals(2, 5000), streams))
    np.testing.assert_array_equal(drawn, [stream.normals(2, 5000) for stream in streams])
