"""Subset simulation. `descend` runs the levels alone, for a method that wants their samples."""

from relstudy.estimators.subset.levels import Descent, Level, descend
from relstudy.estimators.subset.method import Subset
from relstudy.estimators.subset.verdict import estimates

__all__ = ["Descent", "Level", "Subset", "descend", "estimates"]
