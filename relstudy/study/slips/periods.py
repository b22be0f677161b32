"""A variable without `renews` is drawn once for the whole life. For a load that is rarely meant, and it is unsafe."""

from collections.abc import Iterable, Iterator
from typing import Any

from relstudy.errors import Slip
from relstudy.study.failure import Criterion
from relstudy.study.resolving import ResolvedPoint
from relstudy.timeline import PERIOD

_OF_MAXIMA = ("gumbel", "frechet", "gev")


def drawn_once(resolved: ResolvedPoint, criteria: Iterable[Criterion]) -> Iterator[Slip]:
    if (time := resolved.time) is None or time.periods == 1:
        return
    renewing = {owner for owner, rates in zip(resolved.space.owners, time.rates, strict=True) if rates}
    silencing = f"If one draw is meant for the whole life, write renews = {time.periods}."
    loads = [
        name
        for name, entry in resolved.variables.items()
        if entry.dist in _OF_MAXIMA and not entry.renews and name not in renewing
    ]
    for name in loads:
        cause = f"is a largest value, but has no renews, so it is drawn once for all {time.periods} periods"
        yield Slip(cause, f"If it is the largest of one period, add renews = 1. {silencing}", f"variables.{name}")
    source: Any = resolved.source
    reads = {name for each in criteria for name in each.formulas.reads}.union(source.reads if source else ())
    if not loads and reads.isdisjoint(time.changing):
        cause = f"changes nothing, because the model reads neither {PERIOD} nor a variable that renews"
        yield Slip(cause, f"Give the loads renews = 1, or let the resistance depend on {PERIOD}.", "time")
