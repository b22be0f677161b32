"""Design points: where the limit state comes nearest to the origin of standard normal space.

No search reads a cell's stream, so all cells of one problem share the same model calls.
"""

from relstudy.estimators.design_points.descent import DesignPoint
from relstudy.estimators.design_points.exploration import Survey
from relstudy.estimators.design_points.steps import survey, survey_each

__all__ = ["DesignPoint", "Survey", "survey", "survey_each"]
