"""These small methods ask for cells, or give no pf. `python -m tests.methods` is the command line with the first."""

import sys
from dataclasses import replace

import numpy as np

from relstudy.cli import main
from relstudy.estimate import Quantity, Result, Status
from relstudy.estimators import KINDS
from relstudy.plan import CellAt, Estimator, evaluate
from relstudy.settings import Count, Number


class Bisect(Estimator):
    """Finds the value of the parameter `width` at which FORM gives the index `beta`."""

    beta: Number = 3
    steps: Count = 12

    asks_for = ("form",)
    replicated = False
    quantities = (Quantity("solved_width", "width that meets the target"),)

    def calls(self, problem):
        return 30 * self.steps

    def plan(self, problem, stream):
        low, high = 1.0, 2.0
        for _ in range(self.steps):
            width = (low + high) / 2
            [outcome] = yield [CellAt({"width": width}, "form")]
            [estimate] = outcome.results
            low, high = (width, high) if estimate.beta < self.beta else (low, width)
        return [replace(estimate, extras={"solved_width": width}, labels={})]


class Moments(Estimator):
    """Gives the mean and some quantiles of `g`, and no failure probability."""

    samples: Count

    has_pf = False
    quantities = (
        Quantity("g_mean", "mean of g"),
        Quantity("g_sign", "sign of that mean"),
        Quantity("g_quantile", "quantile of g", ("probability",)),
    )

    def calls(self, problem):
        return self.samples

    def plan(self, problem, stream):
        g = (yield from evaluate(problem, stream.normals(problem.dim, self.samples))).g
        result = Result(labels={"probability": [0.1, 0.9]}, n_samples=self.samples)
        result = result.adding(
            g_mean=g.mean(), g_sign="+" if g.mean() > 0 else "<0", g_quantile=np.quantile(g, [0.1, 0.9])
        )
        return [result if self.samples >= 100 else result.flagged(Status.UNRELIABLE, "Raise samples.")]


def register(setitem, kind, cls):
    """Does what a new module in `estimators/` and its line in `KINDS` do."""
    setitem(sys.modules, f"relstudy.estimators.{kind}", type(sys)(kind))
    sys.modules[f"relstudy.estimators.{kind}"].Method = cls
    setitem(KINDS, kind, f"{kind}:Method")


if __name__ == "__main__":
    register(dict.__setitem__, "bisect", Bisect)
    main()
