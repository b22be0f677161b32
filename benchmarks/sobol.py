"""How long Ishigami's Sobol indices take to reach an error of 0.005, against SALib and OpenTURNS.

python -m benchmarks.sobol
"""

from functools import partial

import numpy as np
import openturns as ot
from SALib.analyze.sobol import analyze
from SALib.sample.sobol import sample
from SALib.test_functions import Ishigami

from benchmarks.timing import best_seconds, print_table
from relstudy.algorithms.statistics.tuning import SEQUENCES
from tests.statistical import ISHIGAMI, described

ERROR, SEEDS = 0.005, 40
TABLES, TRUTHS = ISHIGAMI
EXACT = np.r_[TRUTHS["sobol_first"], TRUTHS["sobol_total"]]


def with_relstudy(samples, seed):
    """This includes reading and checking the study, and the mean, sd, quantiles and histogram."""
    found = described(TABLES, seed, samples=samples, sobol=True)[0].extras
    return np.r_[found["sobol_first"][0], found["sobol_total"][0]]


def with_salib(samples, seed, intervals=True):
    problem = {"num_vars": 3, "names": ["x1", "x2", "x3"], "bounds": [[-np.pi, np.pi]] * 3}
    y = Ishigami.evaluate(sample(problem, samples, calc_second_order=False, seed=seed))
    found = analyze(problem, y, calc_second_order=False, num_resamples=100 if intervals else 2, seed=seed + 1)
    return np.r_[found["S1"], found["ST"]]


def with_openturns(samples, seed, intervals=True):
    """Its Sobol' points are not scrambled, so the seed changes only the intervals."""
    ot.RandomGenerator.SetSeed(seed)
    model = ot.SymbolicFunction(["x1", "x2", "x3"], [TABLES["model"]["response"]])
    x = ot.SobolIndicesExperiment(ot.JointDistribution([ot.Uniform(-np.pi, np.pi)] * 3), samples).generate()
    found = ot.MartinezSensitivityAlgorithm(x, model(x), samples)
    if intervals:
        found.getFirstOrderIndicesInterval()
    return np.r_[found.getFirstOrderIndices(), found.getTotalOrderIndices()]


def enough(indices, samples):
    """Doubles the samples until the largest error of the six indices is small enough, as a root mean square."""
    while np.mean([np.abs(indices(samples, seed) - EXACT).max() ** 2 for seed in range(SEEDS)]) > ERROR**2:
        samples *= 2
    return samples


def main():
    ot.TBB.Disable()
    ot.ResourceMap.SetAsString("SobolIndicesExperiment-SamplingMethod", "QMC")
    samples = {"relstudy": enough(with_relstudy, SEQUENCES * 64)}
    contenders = {"relstudy": partial(with_relstudy, samples["relstudy"], 0)}
    for name, indices in {"SALib": with_salib, "OpenTURNS": with_openturns}.items():
        samples[name] = samples[bare := f"{name}, no intervals"] = enough(partial(indices, intervals=False), 512)
        contenders[name] = partial(indices, samples[name], 0)
        contenders[bare] = partial(indices, samples[name], 0, intervals=False)
    seconds = best_seconds(contenders)
    rows = [[name, f"{5 * samples[name]:,}", 1000 * each, each / seconds["relstudy"]] for name, each in seconds.items()]
    print_table(["Program", "Calls", "Milliseconds", "Against relstudy"], rows)


if __name__ == "__main__":
    main()
