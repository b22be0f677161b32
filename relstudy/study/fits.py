"""Each distribution that is fitted to data is tested, and described for `check` and the report."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from relstudy.errors import Slip
from relstudy.variables import VariableSettings, families
from relstudy.variables.fits.predictive import Predictive
from relstudy.variables.fits.sample import Sample, most_likely
from relstudy.variables.marginals import Marginal

LEVEL = 0.01
"""Data contradict their family if the test's p-value is no larger than this."""
PROBABILITIES = (0.001, 0.05, 0.5, 0.95, 0.999)
"""A fit is shown with its quantiles at these."""

_MOST_TESTED, _MOST_SHOWN = 100, 6  # sets of data for one variable, where they change from point to point
_MOST_POINTS = 200  # in a probability plot
_CURVE = np.union1d(np.linspace(-3.1, 3.1, 32), ndtri(PROBABILITIES))


@dataclass(frozen=True)
class FitSummary:
    """All of this is of one value, before any truncation or maximum."""

    variable: str
    where: str
    dist: str
    count: int
    parameters: dict[str, float]
    """These are the most likely ones."""
    log_likelihood: float
    statistic: float
    p_value: float
    data: list[float]
    data_scores: list[float]
    """Each of the sorted data is plotted at this normal score, by Blom's formula."""
    scores: list[float]
    curves: dict[str, list[float]]
    """`mle`, and last any other fit that the study uses, has these values at the `scores`."""

    @property
    def used(self) -> str:
        return list(self.curves)[-1]

    def quantiles(self, fit: str) -> list[float]:
        return [self.curves[fit][np.abs(np.subtract(self.scores, score)).argmin()] for score in ndtri(PROBABILITIES)]


def fits_of(attrs: Mapping[Any, Any]) -> list[FitSummary]:
    """Returns the fits that the root of a study's results holds."""
    return [FitSummary(**fields) for fields in json.loads(attrs.get("fits", "[]"))]


class Fits:
    def __init__(self) -> None:
        self._tested: dict[str, dict[Sample, tuple[str, bool, Any]]] = {}

    def note(self, name: str, variable: VariableSettings, where: str) -> Iterator[Slip]:
        """Tests a variable's data, unless an earlier point had the same."""
        if variable.data is None or len(tested := self._tested.setdefault(name, {})) >= _MOST_TESTED:
            return
        if (sample := variable.sample) is None or sample in tested:
            return
        from relstudy.variables.fits.goodness import goodness  # SciPy's distributions take long to import

        tested[sample] = where, variable.fit != "mle", (found := goodness(sample))
        if found.p_value <= LEVEL:
            yield Slip(
                f"contradicts the family {sample.dist}, by the test of Anderson and Darling "
                f"(A² = {found.statistic:.3g}, p = {found.p_value:.2g})",
                "Look for an outlier or for mixed populations in the probability plot, or choose another dist.",
                "data",
            )

    def __iter__(self) -> Iterator[FitSummary]:
        for name, tested in self._tested.items():
            worst_first = sorted(tested.items(), key=lambda item: item[1][2].p_value > LEVEL)
            for sample, (where, predictive, found) in worst_first[:_MOST_SHOWN]:
                yield _described(name, where * (len(tested) > 1), sample, predictive, found)

    def attrs(self) -> dict[str, str]:
        return {"fits": json.dumps([asdict(fit) for fit in self])} if self._tested else {}


@np.errstate(all="ignore")
def _described(
    name: str, where: str, sample: Sample, predictive: bool, found: tuple[float, float, float]
) -> FitSummary:
    parameters = dict(most_likely(sample)) | dict(sample.bounds) | ({"shift": sample.shift} if sample.shift else {})
    plain = families.component(sample.dist, tuple(parameters.items()), ())
    assert isinstance(plain, Marginal)
    laws = {"mle": plain} | ({"predictive": Predictive(sample)} if predictive else {})
    curves = {fit: law.to_x(_CURVE).tolist() for fit, law in laws.items()}
    count = len(sample.data)
    scores = ndtri((np.arange(count) + 0.625) / (count + 0.25))
    # Even steps of the score keep the extremes of many data.
    shown = np.unique(np.searchsorted(scores, np.linspace(scores[0], scores[-1], _MOST_POINTS)))
    shown = shown if count > _MOST_POINTS else np.arange(count)
    points = [sample.data[at] for at in shown], scores[shown].tolist()
    return FitSummary(name, where, sample.dist, count, parameters, *found, *points, _CURVE.tolist(), curves)
