"""These helpers run a method with sensitivities, and compare those with exact answers."""

import numpy as np

from tests import harness

ERRORS = 4  # standard errors, of which an interval reaches about two to either side


def found(tables, kind, seed=0, **settings):
    return harness.estimate(tables, kind, seed, sensitivities=True, **settings).extras


def assert_holds(extras, answers, widest=0.5):
    """An interval must also be narrower than a share of the largest answer, or it could hold by saying nothing."""
    for name, answer in answers.items():
        value, low, high = (extras[name + end] for end in ("", "_low", "_high"))
        assert (np.isnan(value) == np.isnan(answer)).all(), (name, value, extras["sensitivity_message"])
        reach = np.where(answer > value, high - value, value - low)
        assert not (np.abs(answer - value) > ERRORS / 2 * reach).any(), (name, answer, value, low, high)
        assert not (reach > widest * np.nanmax(np.abs(answer))).any(), (name, answer, low, high)
