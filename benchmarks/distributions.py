"""Monte Carlo with variables that are not normal, beside OpenTURNS at its best block size.

python -m benchmarks.distributions
"""

import functools

import openturns as ot

from benchmarks.timing import best_seconds, print_table
from tests.harness import estimate
from tests.problems import BENCHMARKS, variable

SAMPLES, PEER_SAMPLES = 10**8, 500_000
BLOCKS = (1000, 10_000, 100_000)
PEERS = {
    "lognormal": lambda mean, sd: ot.LogNormalMuSigma(mean, sd).getDistribution(),
    "gumbel": lambda mean, sd: ot.GumbelMuSigma(mean, sd).getDistribution(),
    "weibull": lambda mean, sd: ot.WeibullMinMuSigma(mean, sd).getDistribution(),
    "gamma": lambda mean, sd: ot.GammaMuSigma(mean, sd).getDistribution(),
    "beta": lambda mean, sd: ot.BetaMuSigma(mean, sd, 0, 1).getDistribution(),
}
PROBLEMS = {"RP8, six lognormals": BENCHMARKS["RP8"].tables} | {
    f"R - S, {dist}": {
        "variables": {"R": variable(dist, 0.6, 0.06), "S": variable(dist, 0.3, 0.06)},
        "model": {"g": "R - S"},
    }
    for dist in ("gumbel", "weibull", "gamma", "beta")
}


def ours(tables):
    return estimate(tables, "mc", samples=SAMPLES).pf


def theirs(tables, block):
    variables = tables["variables"]
    joint = ot.JointDistribution([PEERS[table["dist"]](table["mean"], table["sd"]) for table in variables.values()])
    g = ot.CompositeRandomVector(ot.SymbolicFunction(list(variables), [tables["model"]["g"]]), ot.RandomVector(joint))
    return peer_estimate(g, PEER_SAMPLES, block)


def peer_estimate(g, samples, block):
    """Returns OpenTURNS' estimate of P(g <= 0), with no early stop."""
    algorithm = ot.ProbabilitySimulationAlgorithm(ot.ThresholdEvent(g, ot.LessOrEqual(), 0), ot.MonteCarloExperiment())
    algorithm.setBlockSize(block)
    algorithm.setMaximumOuterSampling(samples // block)
    algorithm.setMaximumCoefficientOfVariation(-1)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate()


def main():
    ot.TBB.Disable()
    rows = []
    for name, tables in PROBLEMS.items():
        peers = {block: functools.partial(theirs, tables, block) for block in BLOCKS}
        seconds = best_seconds({"ours": functools.partial(ours, tables), **peers}, repeats=2)
        best = min(BLOCKS, key=seconds.get)
        rates = SAMPLES / seconds["ours"], PEER_SAMPLES / seconds[best]
        rows.append([name, *rates, rates[0] / rates[1], ours(tables), theirs(tables, best)])
    print_table(["Problem", "relstudy, samples/s", "OpenTURNS, samples/s", "Ratio", "pf", "OpenTURNS pf"], rows)


if __name__ == "__main__":
    main()
