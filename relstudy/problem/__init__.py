"""An estimator sees only a problem, which is a map from independent standard normals `u` to the limit state.

Samples lie along the last axis everywhere: `u` is `(dim, n)`, a scalar variable `(n,)` and a vector `(size, n)`.
"""

from relstudy.problem.arrays import Array, Indices, Mask, Shapes, Values
from relstudy.problem.evidence import Evidence, Observed
from relstudy.problem.limit_state import Batch, Family, FamilyMember, Problem, components, describe
from relstudy.problem.meter import Meter, Trace
from relstudy.problem.model import Branch, Model, Outputs, Switched
from relstudy.problem.space import Atoms, Group, Space, discrete_latents, width

__all__ = [
    "Array",
    "Atoms",
    "Batch",
    "Branch",
    "Evidence",
    "Family",
    "FamilyMember",
    "Group",
    "Indices",
    "Mask",
    "Meter",
    "Model",
    "Observed",
    "Outputs",
    "Problem",
    "Shapes",
    "Space",
    "Switched",
    "Trace",
    "Values",
    "components",
    "describe",
    "discrete_latents",
    "width",
]
