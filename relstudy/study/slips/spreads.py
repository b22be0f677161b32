"""A variable's spread can be so large that it was probably given in another measure."""

from collections.abc import Iterator

from relstudy.errors import Slip
from relstudy.settings import Value
from relstudy.variables import VariableSettings

# Permeabilities and fatigue lives scatter most of all, with a cov of up to 2 or 3, and take one of these families.
_SKEWED = ("lognormal", "gamma", "weibull", "frechet")
_COV, _SKEWED_COV = 2, 3
_LOG_SD = 2  # makes a cov of 7
KEYS = frozenset({"cov", "log_sd"})
"""No other number of a variable can make one of these slips."""


def spreads(variable: VariableSettings) -> Iterator[Slip]:
    if (cov := _largest(variable.cov)) >= (_SKEWED_COV if variable.dist in _SKEWED else _COV):
        yield Slip(
            f"is {cov:g}, which makes the sd {cov:g} times the mean",
            f"If that is a percentage, write {cov / 100:g}. If it is the standard deviation, give it as sd.",
            "cov",
        )
    if (log_sd := _largest(variable.log_sd)) > _LOG_SD:
        yield Slip(
            f"is {log_sd:g}, but is the sd of the logarithm, which is rarely above 1",
            f"If that is the variable's own sd, give mean and sd. If it is a percentage, write {log_sd / 100:g}.",
            "log_sd",
        )


def _largest(value: Value | None) -> float:
    return max(value) if isinstance(value, tuple) else value or 0.0
