"""A timeline says over how many periods a problem is followed, and what is drawn anew in them.

The problem's own space and model are those of one period, in which `t` is a constant variable.
"""

from dataclasses import dataclass
from typing import Literal

from relstudy.keys import keyed

PERIOD = "t"
"""This names the period, in formulas and as a dimension of the results."""

CURVE = "curve over the periods"
"""An estimate carries the result of each period under this name among its extras, until the store spreads them out."""

Rates = tuple[int, ...]
"""Something is drawn anew after every multiple of any of these numbers of periods. With none it is drawn once."""


@keyed("Timeline", "periods", "target", "rates", "changing")
@dataclass(frozen=True)
class Timeline:
    periods: int
    target: Literal["cumulative", "period"]
    """This says which probability `target_beta` is for."""
    rates: tuple[Rates, ...]
    """Each latent variable has its rates here."""
    changing: tuple[str, ...]
    """These variables may differ from one period to the next. `t` is among them."""
    survived: int = 0
    """This is the number of periods through which the structure is known to have stood."""
    observed: tuple[int, ...] = ()
    """Evidence speaks of the draws that are current in these periods. 0 stands for a test before the first."""
