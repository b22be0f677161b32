"""A run holds all of its results in memory, and kept samples are what can make them large."""

from collections import Counter
from collections.abc import Iterator

from relstudy.errors import Mistake
from relstudy.plan import Estimator, Problem
from relstudy.study.methods import Method
from relstudy.system import memory


class KeptSamples:
    """This counts only the numbers that are sure to be kept, so that it refuses nothing that would fit."""

    def __init__(self) -> None:
        self._numbers: Counter[Method] = Counter()
        self._largest: Counter[Method] = Counter()

    def note(self, method: Method, estimator: Estimator, problem: Problem) -> None:
        """Counts the cells of one variant at one point."""
        # A run with a target may stop after a few samples.
        if estimator.keep and estimator.runs_on(problem) and getattr(estimator, "target_cov", None) is None:
            numbers = min(estimator.keep, getattr(estimator, "samples", 0) or 0) * (len(problem.names) + 1)
            self._numbers[method] += numbers * method.cells_per_point // method.combinations
            self._largest[method] = max(self._largest[method], numbers)

    def mistakes(self, points: int) -> Iterator[Mistake]:
        """Each cell's samples are held as they come, and again in one array that is padded to the largest."""
        padded = sum(numbers * points * method.cells_per_point for method, numbers in self._largest.items())
        if lack := memory.shortage(8 * (self._numbers.total() + padded)):
            method = self._numbers.most_common(1)[0][0]
            cause = f"the samples kept in {points * method.cells_per_point:,} cells need at least {lack}"
            yield Mistake(cause, "Keep fewer, or keep them in a study of fewer points.", f"{method.key}.keep_samples")
