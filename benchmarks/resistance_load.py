"""The first paper's three methods on R - S, as whole runs with their journal and results, beside their peers.

python -m benchmarks.resistance_load
"""

import tempfile
from functools import partial

import numba
import numpy as np
import openturns as ot

import relstudy
from benchmarks.timing import best_seconds, print_table
from relstudy.algorithms.counting import CountFailures
from relstudy.plan import Blocks, Schedule
from relstudy.streams import Stream
from tests.harness import problem

MEANS = {"R": 10, "S": 3.975}
LANES = 256
BLOCKS = (1000, 10_000, 100_000)


def ours(kind, count):
    variables = {name: {"dist": "normal", "mean": mean, "sd": 1} for name, mean in MEANS.items()}
    settings = {"divisions" if kind == "directional" else "samples": count}
    study = relstudy.Study(variables=variables, model={"g": "R - S"}, methods={kind: settings})
    with tempfile.TemporaryDirectory() as out:
        return relstudy.run(study, out, workers=0, quiet=True)[kind].pf.item()


def numpy_loop(block, count):
    generator, failures = np.random.Generator(np.random.SFC64(0)), 0
    for _ in range(count // block):
        u = generator.standard_normal((2, block))
        failures += np.count_nonzero((MEANS["R"] + u[0]) - (MEANS["S"] + u[1]) <= 0)
    return failures / count


def openturns(kind, block, count):
    inputs = ot.RandomVector(ot.Normal(list(MEANS.values()), [1, 1]))
    g = ot.CompositeRandomVector(ot.SymbolicFunction(list(MEANS), ["R - S"]), inputs)
    event = ot.ThresholdEvent(g, ot.LessOrEqual(), 0)
    if kind == "directional":
        # With its default strategy each outer sample is one random direction and its opposite.
        algorithm, count = ot.DirectionalSampling(event), count // 2
    elif kind == "importance":
        around_design_point = ot.Normal([sum(MEANS.values()) / 2] * 2, [1, 1])
        algorithm = ot.ProbabilitySimulationAlgorithm(event, ot.ImportanceSamplingExperiment(around_design_point))
    else:
        algorithm = ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment())
    algorithm.setBlockSize(block)
    algorithm.setMaximumOuterSampling(count // block)
    algorithm.setMaximumCoefficientOfVariation(-1)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate()


def compare(kind, count, peer_name, peer, peer_count, blocks):
    peers = {block: partial(peer, block, peer_count) for block in blocks}
    seconds = best_seconds({"ours": partial(ours, kind, count), **peers}, repeats=2)
    best = min(blocks, key=seconds.get)
    rate, peer_rate = count / seconds["ours"], peer_count / seconds[best]
    return [kind, peer_name, rate, peer_rate, rate / peer_rate, ours(kind, count), peers[best]()]


@numba.njit
def only_bits(state, rounds):
    """The fused path's generator, in enough lanes for vector instructions, with nothing done to its bits."""
    total = np.uint64(0)
    for count in range(rounds):
        for lane in range(LANES):
            a, b, c = state[lane], state[LANES + lane], state[2 * LANES + lane]
            bits = a + b + np.uint64(count)
            state[lane], state[LANES + lane] = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3))
            state[2 * LANES + lane] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + bits
            total ^= bits
    return total


def share_of_bits(blocks=1000):
    """What no tuning of the rest could save."""
    variables = {name: {"dist": "normal", "mean": mean, "sd": 1} for name, mean in MEANS.items()}
    rs, stream = problem({"variables": variables, "model": {"g": "R - S"}}), Stream.named("shares")
    counter = CountFailures(stream, 1)
    late = Blocks(counter, Schedule.of(rs.batch), range(10**6, 10**6 + blocks))
    contenders = {
        "all": lambda: list(counter.rows(rs, late)),
        "bits": lambda: only_bits(np.ones(3 * LANES, np.uint64), blocks * rs.batch * rs.dim // LANES),
    }
    seconds = best_seconds(contenders)
    return seconds["bits"] / seconds["all"]


def main():
    ot.TBB.Disable()
    rows = [
        compare("mc", 10**9, "OpenTURNS", partial(openturns, "mc"), 3 * 10**6, BLOCKS),
        compare("mc", 10**9, "NumPy loop", numpy_loop, 10**7, BLOCKS),
        compare("importance", 3 * 10**8, "OpenTURNS", partial(openturns, "importance"), 10**6, BLOCKS),
        compare("directional", 4 * 10**6, "OpenTURNS", partial(openturns, "directional"), 20_000, (1, 100)),
    ]
    print_table(["Method", "Peer", "relstudy, samples/s", "Peer, samples/s", "Ratio", "pf", "Peer's pf"], rows)
    print(f"The random bits alone take {share_of_bits():.0%} of the time of mc.")


if __name__ == "__main__":
    main()
