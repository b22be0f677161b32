"""Evidence that lies far beyond all that the variables can give is usually in other units, or has the wrong sign."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from relstudy.algorithms.updating.summary import CHECK_UNITS
from relstudy.algorithms.updating.tuning import SURPRISE
from relstudy.errors import Slip
from relstudy.formula import parse
from relstudy.models.evidence import Measured
from relstudy.plan import Stream
from relstudy.study.slips.probes import Probes, unless_it_fails

_POINTS = 2  # the first and the last
# The samples' standard deviations rise from 1 to `_WIDEST`, so they reach to about 9 in any direction.
_SAMPLES, _WIDEST = 1000, 4.0


def out_of_reach(probes: Probes) -> Iterator[Slip]:
    """Tries the statements that need no model call. Those that do are judged by the run."""
    for resolved in (probe.resolved for probe in islice(probes, _POINTS)):
        if (evidence := resolved.evidence) is None or not resolved.space.dim:
            return
        u = Stream.named("reach").generator().standard_normal((resolved.space.dim, _SAMPLES))
        with unless_it_fails():
            known = evidence.known(resolved.space.values(u * np.linspace(1, _WIDEST, _SAMPLES)))
            for each in evidence.held + evidence.measured:
                if not all(known.keys() >= parse(text).names for text in each.texts):
                    continue
                rows, key, where = each.rows(known, _SAMPLES), f"evidence.{each.name}", resolved.point.where
                if not isinstance(each, Measured) and not (rows > 0).any(axis=1).all():
                    yield Slip("never holds, even far out in the variables' tails", CHECK_UNITS, key, where)
                beyond = (rows > SURPRISE.errors).all(axis=1) | (rows < -SURPRISE.errors).all(axis=1)
                if isinstance(each, Measured) and beyond.any():
                    usual = np.nanmedian(np.atleast_2d(parse(each.text).evaluate(known)), axis=1)
                    at = int(beyond.argmax())
                    cause = f"it reads {each.values[at]:g}, and is usually about {usual[at % len(usual)]:.3g}"
                    yield Slip(f"is surprising: {cause}", CHECK_UNITS, key, where)
