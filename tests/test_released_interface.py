"""Programs that were written against commit 4d75c82 keep working."""

import subprocess
import sys
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from relstudy.estimate import Z95, Estimate, Status
from relstudy.estimators.sampling import Averaging, Sampling, sample
from relstudy.plan import Estimator, evaluate
from relstudy.seeds import Stream
from relstudy.settings import Count
from tests.running import run

EXACT = ndtr(-(10 - np.array([6, 7])) / np.sqrt(2))


class Antithetic(Estimator):
    """This is the example of that commit's docs/architecture.md."""

    samples: Count

    def calls(self, problem):
        return 2 * self.samples

    def plan(self, problem, stream):
        u = stream.normals(problem.dim, self.samples)
        batch = yield from evaluate(problem, np.hstack([u, -u]))
        pairs = (batch.g <= 0).reshape(2, -1).mean(axis=0)
        pf, sd = pairs.mean(), pairs.std() / np.sqrt(self.samples)
        return [Estimate(pf, sd, pf - Z95 * sd, pf + Z95 * sd, 2 * self.samples)]


@dataclass(frozen=True)
class Failures(Averaging):
    stream: Stream

    def block(self, problem, index, size):
        return np.array([np.sum(problem.evaluate(self.stream.child(index).normals(problem.dim, size)).g <= 0)], float)

    def moments(self, total, n):
        return total / n, np.sqrt(total) / n


class Counting(Sampling):
    """This follows that page's advice for many samples."""

    def plan(self, problem, stream):
        sampled = yield from sample(Failures(stream), self.most_samples, problem.batch)
        [pf], [sd] = Failures(stream).moments(sampled.total, sampled.n)
        return [Estimate(pf, sd, pf - Z95 * sd, pf + Z95 * sd, sampled.n)]


def test_methods_written_by_the_released_manual_run(tmp_path, add_method):
    add_method("antithetic", Antithetic)
    add_method("counting", Counting)
    tree = run(tmp_path, methods={"antithetic": {"samples": 1e5}, "counting": {"samples": 2e5}})
    for group in tree.children.values():
        assert (abs(group.pf - EXACT) < 4 * group.pf_sd).all()
        assert (group.status == "ok").all() and (group.n_evals == 2e5).all()


def test_an_estimate_takes_its_arguments_in_the_released_order():
    names = ("pf", "sd", "low", "high", "n_samples", "status", "message", "beta", "extras", "labels")
    values = (0.1, 0.01, 0.08, 0.12, 900, Status.APPROXIMATE, "text", 1.3, {"a": 1}, {"b": [2]})
    assert Estimate(*values) == Estimate(**dict(zip(names, values, strict=True)))


def test_the_versions_command_prints_a_file_for_compose():
    printed = subprocess.check_output([sys.executable, "-m", "relstudy.executors.versions"], text=True)
    assert f"numpy=={np.__version__}" in printed and printed.startswith("RELSTUDY_BASE_IMAGE=python:")
