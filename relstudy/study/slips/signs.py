"""A structure that fails at the mean at every point probably has a wrong sign or unit.

Formulas are tried at the mean. A source is never called for this in a run, so there its results have to tell.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from relstudy.errors import Slip
from relstudy.formula import parse
from relstudy.gates import System, system_g
from relstudy.problem import Array
from relstudy.streams import Stream
from relstudy.study.failure import Criterion
from relstudy.study.slips.probes import Probe, Probes, tried, unless_it_fails

# With many variables no sample lies near the mean, so the mean can fail although pf is small. The warning therefore
# also needs this share of so many random samples to fail.
SAMPLES, _LEAST_SHARE = 40, 0.15
_MOSTLY = 2 / 3  # a lower pf may come with a safe mean


def formulas_fail(criterion: Criterion, probes: Probes) -> Iterator[Slip]:
    """Tries the formulas that need no source. In a series system, one mode that always fails is enough."""
    formulas = criterion.formulas
    keyed = dict(zip(formulas.keys, formulas.results, strict=False))
    series = formulas.system == "series"
    for key, texts in ((key, [text]) for key, text in keyed.items()) if series else [("g", list(keyed.values()))]:

        def fails(probe: Probe, values: Mapping[str, Any], texts: list[str] = texts) -> Any:
            results = [tried(parse(text), values) for text in texts]
            known = all(result is not None for result in results)
            formula = formulas.system_formula
            system: System = formula.at(probe.resolved.point.values) if formula else "parallel"
            return known and failing(criterion, probe, system_g(system, np.array(np.broadcast_arrays(*results))))

        if count := points_failing(probes, lambda probe: np.all(fails(probe, probe.at_the_mean))):
            first, typical = next(iter(probes)), False
            with unless_it_fails():
                typical = is_typical(fails(first, first.values(first.resolved.space.values(samples(first)))))
            if typical:
                yield at_the_mean(criterion, first, count, key)


def failing(criterion: Criterion, probe: Probe, result: Any) -> Any:
    """Says which values of `g` or the response fail, at the highest threshold if there are several."""
    thresholds = criterion.thresholds and criterion.thresholds.resolver.at(probe.resolved.point)
    return result >= max(thresholds) if thresholds else result <= 0


def points_failing(probes: Iterable[Probe], fails: Callable[[Probe], Any]) -> int:
    """Returns the number of probes if all fail, and 0 as soon as one does not."""
    count = 0
    for probe in probes:
        if not fails(probe):
            return 0
        count += 1
    return count


def samples(probe: Probe) -> Array:
    return Stream.named("signs").generator().standard_normal((probe.resolved.space.dim, SAMPLES))


def is_typical(failed: Any) -> bool:
    return bool(np.mean(failed) >= _LEAST_SHARE)


def at_the_mean(criterion: Criterion, first: Probe, tried_points: int, key: str = "") -> Slip:
    count = first.resolved.point.points.count
    where = f"all {tried_points} of the {count:,} points that were tried" if tried_points < count else "every point"
    return _slip(criterion, f"fails with all variables at their means{f', at {where}' if count > 1 else ''}", key)


def results_fail(criterion: Criterion, pf: Array) -> Iterator[Slip]:
    """`pf` has a row of estimates for each point, with NaN where there is none."""
    if (least := np.fmin.reduce(pf, axis=1).min()) > _MOSTLY:
        yield _slip(criterion, f"has a pf of {least:.2g} or more at every point, so it probably fails at the mean")


def _slip(criterion: Criterion, cause: str, key: str = "") -> Slip:
    rule = "response >= threshold" if criterion.formulas.has_response else "g <= 0"
    remedy = f"Check its sign, and the units of its terms. Failure is {rule}."
    return Slip(cause, remedy, f"{criterion.table}.{key or criterion.formulas.word}")
