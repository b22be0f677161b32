"""An estimate over time carries its periods, which become one result each."""

import math
from dataclasses import replace

from relstudy.estimate import Estimate, Result, Status
from relstudy.timeline import CURVE


def spread_out(whole: Result, periods: int) -> tuple[list[Result], set[str]]:
    """Returns a result for each period, with the status and extras of the whole, and the names of their own extras."""
    extras = {name: value for name, value in whole.extras.items() if name != CURVE}
    if CURVE not in whole.extras:
        return [whole] * periods, set()
    assert isinstance(whole, Estimate)
    if whole.status is Status.NO_FAILURES:  # each period says so itself
        whole = replace(whole, status=Status.OK, message="")
    results: list[Result] = []
    for pf, sd, low, high, status, message, own in whole.extras[CURVE]:
        period = replace(whole, pf=pf, sd=sd, low=low, high=high, beta=math.nan, extras=extras | own)
        results.append(period.flagged(Status(status), message))
    return results, {name for *_, own in whole.extras[CURVE] for name in own}
