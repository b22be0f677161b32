"""The same runs by OpenTURNS, with the same budgets and otherwise its defaults.

It has no status, so a run counts as `ok` if it raises no error and gives a positive estimate. Where it finds the
answer exactly its interval has no width, so every interval is granted 0.1% for the tolerance of its solvers.
"""

import math
import multiprocessing
import resource

import numpy as np
import openturns as ot

from benchmarks.calibration.score import Runs
from benchmarks.calibration.studies import BUDGETS, seed_of
from benchmarks.calibration.translate import event
from relstudy.estimate import Z95

_BLOCK = 100
_PATIENCE = 0.3  # processor seconds a run, on average; on some problems its levels never end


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
    return pf, half, g.getEvaluationCallsNumber() - before


def _all(method, known, seeds, path):
    """Saves after each run, with the next one marked as failed in case it never returns."""
    resource.setrlimit(resource.RLIMIT_CPU, (math.ceil(2 + _PATIENCE * seeds),) * 2)
    ot.Log.Show(ot.Log.NONE)
    ot.TBB.Disable()
    ot.RandomGenerator.SetSeed(seed_of(known))
    failure, g = event(known.tables)
    rows = []
    for _ in range(seeds):
        np.save(path, [*rows, (math.nan, math.nan, 0)])
        rows.append(_once(method, failure, g))
    np.save(path, rows)


def run(method, known, seeds, folder):
    """Keeps its results in `folder`. A run that hangs or crashes is not `ok`, and is the problem's last."""
    path = folder / "openturns" / method / f"{known.name}-{seeds}.npy"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(".draft.npy")
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload([__name__])
        process = context.Process(target=_all, args=(method, known, seeds, draft))
        process.start()
        process.join()
        draft.replace(path)
    pf, half, calls = np.load(path).T
    half = np.fmax(half, 1e-3 * np.minimum(pf, 1 - pf))
    return Runs(pf > 0, pf, pf - half, pf + half, calls)
