"""The first paper's three methods on R - S, as whole runs with their journal and results, beside their peers.

python -m benchmarks.resistance_load
"""

import tempfile
from functools import partial

import numpy as np
import openturns as ot

import relstudy
from benchmarks.timing import best_seconds, print_table

MEANS = {"R": 10, "S": 3.975}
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


def main():
    ot.TBB.Disable()
    rows = [
        compare("mc", 2 * 10**8, "OpenTURNS", partial(openturns, "mc"), 3 * 10**6, BLOCKS),
        compare("mc", 2 * 10**8, "NumPy loop", numpy_loop, 10**7, BLOCKS),
        compare("importance", 10**8, "OpenTURNS", partial(openturns, "importance"), 10**6, BLOCKS),
        compare("directional", 4 * 10**6, "OpenTURNS", partial(openturns, "directional"), 20_000, (1, 100)),
    ]
    print_table(["Method", "Peer", "relstudy, samples/s", "Peer, samples/s", "Ratio", "pf", "Peer's pf"], rows)


if __name__ == "__main__":
    main()
