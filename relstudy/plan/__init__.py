"""An estimator is a plan: a generator that yields rounds of pure jobs, gets their results back, and returns results.

A plan never calls the model and keeps no state outside its generator. It is replayed from the start on a resume, so all
of its randomness comes from its stream. Jobs are named by their fields: equal jobs are computed once, for all cells.

The types that a plan is given, `Problem` and `Stream`, can be imported from here too.
"""

from relstudy.plan.estimator import Estimator, WithSensitivities
from relstudy.plan.jobs import Blocks, CellAt, Computing, Job, JobAt, Sampler, Schedule
from relstudy.plan.steps import AtPoints, Evaluate, Plan, Steps, T, affordable, answered, by_batch, evaluate, relayed
from relstudy.problem import Array, Batch, Problem
from relstudy.streams import Stream

__all__ = [
    "Array",
    "AtPoints",
    "Batch",
    "Blocks",
    "CellAt",
    "Computing",
    "Estimator",
    "Evaluate",
    "Job",
    "JobAt",
    "Plan",
    "Problem",
    "Sampler",
    "Schedule",
    "Steps",
    "Stream",
    "T",
    "WithSensitivities",
    "affordable",
    "answered",
    "by_batch",
    "evaluate",
    "relayed",
]
