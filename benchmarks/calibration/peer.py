"""The same runs by OpenTURNS, with the same budgets and otherwise its defaults.

It has no status, so a run counts as `ok` if it raises no error and gives a positive estimate with an error bar.
"""

import math
import multiprocessing

import numpy as np
import openturns as ot

from benchmarks.calibration.score import Runs
from benchmarks.calibration.studies import BUDGETS, seed_of
from benchmarks.calibration.translate import event
from relstudy.estimate import Z95

_BLOCK = 100
_PATIENCE = 1  # seconds a run, on average; on some problems its subset simulation never ends


def _form(failure):
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(failure.getAntecedent().getDistribution().getMean())
    form = ot.FORM(solver, failure)
    form.run()
    return form.getResult().getStandardSpaceDesignPoint()


ALGORITHMS = {
    "mc": lambda failure: ot.ProbabilitySimulationAlgorithm(failure, ot.MonteCarloExperiment()),
    "importance": lambda failure: ot.ProbabilitySimulationAlgorithm(
        ot.StandardEvent(failure), ot.ImportanceSamplingExperiment(_unit_normal(_form(failure)))
    ),
    "directional": lambda failure: ot.DirectionalSampling(failure),
    "line": lambda failure: ot.LineSampling(failure, _form(failure)),
    "subset": lambda failure: ot.SubsetSampling(failure),
    "cross_entropy": lambda failure: ot.StandardSpaceCrossEntropyImportanceSampling(failure),
}


def _unit_normal(center):
    return ot.Normal(center, [1.0] * len(center))


def _once(method, failure, g):
    (budget,) = BUDGETS[method].values()
    # Directional and line sampling take their error from the scatter of whole blocks.
    block = 1 if method in ("directional", "line") else _BLOCK
    before = g.getEvaluationCallsNumber()
    try:
        algorithm = ALGORITHMS[method](failure)
        algorithm.setMaximumOuterSampling(budget // block)
        algorithm.setBlockSize(block)
        algorithm.setMaximumCoefficientOfVariation(0)
        algorithm.run()
        result = algorithm.getResult()
        pf, half = result.getProbabilityEstimate(), Z95 * result.getStandardDeviation()
    except (RuntimeError, TypeError, ValueError):  # what its C++ exceptions become
        pf = half = math.nan
    return pf > 0 and half >= 0, pf, pf - half, pf + half, g.getEvaluationCallsNumber() - before


def _all(method, known, seeds, path):
    ot.Log.Show(ot.Log.NONE)
    ot.TBB.Disable()
    ot.RandomGenerator.SetSeed(seed_of(known))
    failure, g = event(known.tables)
    np.save(path, [_once(method, failure, g) for _ in range(seeds)])


def run(method, known, seeds, folder):
    """Keeps its results in `folder`. If OpenTURNS hangs or crashes, none of the problem's runs is `ok`."""
    path = folder / "openturns" / method / f"{known.name}-{seeds}.npy"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload([__name__])
        process = context.Process(target=_all, args=(method, known, seeds, path))
        process.start()
        process.join(30 + _PATIENCE * seeds)
        process.kill()
        process.join()
        if not path.exists():
            np.save(path, [[0, math.nan, math.nan, math.nan, 0]] * seeds)
    ok, *rest = np.load(path).T
    return Runs(ok.astype(bool), *rest)
