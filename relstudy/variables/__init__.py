"""This package holds the random variables' distributions and correlation, and the map from standard normal space."""

from relstudy.variables.building import build_space
from relstudy.variables.correlation import CorrelationSettings
from relstudy.variables.settings import MAX_VARIABLES, VariableSettings
from relstudy.variables.space import JointSpace

__all__ = ["MAX_VARIABLES", "CorrelationSettings", "JointSpace", "VariableSettings", "build_space"]
