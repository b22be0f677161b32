"""This module adds the sensitivities to an estimate, and says why any are missing."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from relstudy.algorithms.failures import Failures, failures_of, without_failures
from relstudy.estimate import ENDS, Estimate
from relstudy.models.model import FormulaModel
from relstudy.problem import Model, Problem
from relstudy.sensitivities import from_planes, from_samples
from relstudy.sensitivities.drift import spreads
from relstudy.sensitivities.measures import Measures
from relstudy.sensitivities.quantities import OF_COMPONENTS, REASON, SPREAD, WHOLE
from relstudy.variables import JointSpace

_FEWEST = 10  # effective samples, for intervals that hold
_FARTHEST = 35.0  # of β, beyond which probabilities underflow
_NAMED = 3  # variables with one reason


@np.errstate(all="ignore")
def with_sensitivities(problem: Problem, estimate: Estimate, lack: str) -> Estimate:
    """`lack` says why the study can have none, if so."""
    assert isinstance(problem.space, JointSpace)
    measures, failures = Measures(problem.space), failures_of(problem, estimate)
    beta = float(-ndtri(estimate.pf)) if np.isnan(estimate.beta) else estimate.beta
    if not (reason := lack or _why_none(failures, beta)):
        assert failures is not None
        try:
            measures = _measured(problem.space, problem.model, failures, beta)
            reason = _explained(measures)
        except (MemoryError, np.linalg.LinAlgError) as error:  # which must not cost the estimate itself
            reason = f"They could not be computed: {type(error).__name__}. Use fewer variables or places."
    count, extras = len(problem.names), {}
    for name, table in zip(OF_COMPONENTS, (*measures.derivatives, measures.indices), strict=True):
        for end, column in zip(ENDS, table.T + 0.0, strict=True):
            extras[f"{name}{end}"] = column[:count]
            if measures.vectors:
                extras |= {f"group_{name}{end}": column[count:], WHOLE.name: measures.wholes}
    labels = {"variable": problem.names} | ({"group": tuple(measures.vectors)} if measures.vectors else {})
    estimate = without_failures(estimate).adding(**extras, **{SPREAD.name: spreads(problem.space), REASON.name: reason})
    return replace(estimate, labels={**estimate.labels, **labels})


def _why_none(failures: Failures | None, beta: float) -> str:
    if not abs(beta) < _FARTHEST:
        return "They need a pf between 0 and 1."
    if failures is None:
        return "This estimate does not come from failing samples or planes that they could be read from."
    if failures.samples is None or failures.exact:
        return ""
    weights = failures.samples.weights / (np.abs(failures.samples.weights).sum() or 1)
    if weights.sum() > 0 and weights.sum() ** 2 >= _FEWEST * (weights @ weights) * (1 - 1e-9):
        return ""
    side = "are safe" if failures.samples.safe else "fail"
    return f"They need at least {_FEWEST} effective samples that {side}. Draw more samples."


def _measured(space: JointSpace, model: Model, failures: Failures, beta: float) -> Measures:
    measures = Measures(space)
    if failures.samples is None:
        from_planes.measure_derivatives(measures, failures, beta)
        from_planes.measure_indices(measures, failures, beta)
    else:
        from_samples.measure_derivatives(measures, failures.samples, failures.states_cov)
        from_samples.measure_indices(measures, failures.samples, failures.states_cov, failures.exact)
    _zero_the_unread(measures, model, with_intervals=failures.samples is not None)
    return measures


def _zero_the_unread(measures: Measures, model: Model, with_intervals: bool) -> None:
    """Variables that the model does not read, and that are independent of all that it reads, do not matter at all."""
    assert isinstance(model, FormulaModel)
    space, rows, reads = measures.space, [], {*model.formulas.reads, *(model.source.reads if model.source else ())}
    for group in space.groups:
        if not any(name in reads or space.variables[name].law for name in group.variables):
            vectors = [len(space.names) + at for at, name in enumerate(measures.vectors) if name in group.variables]
            measures.wholes[[row - len(space.names) for row in vectors]] = 0
            rows += [*group.rows, *vectors]
    measures.derivatives[:, rows] = measures.indices[rows] = [0, 0, 0] if with_intervals else [0, np.nan, np.nan]
    unread = set(rows)
    measures.reasons = [(row, reason) for row, reason in measures.reasons if row not in unread]


def _explained(measures: Measures) -> str:
    """Gives each reason once, with the variables that it concerns."""
    concerned: dict[str, dict[str, None]] = {}
    for row, reason in measures.reasons:
        concerned.setdefault(reason, {})[measures.space.names[row].partition("[")[0]] = None
    return " ".join(reason_for(list(names), reason) for reason, names in concerned.items())


def reason_for(variables: list[str], reason: str) -> str:
    """`reason` is the rest of a sentence that begins with a variable's name."""
    first, *others = variables
    more = f" and {len(others) - _NAMED} more" * (len(others) > _NAMED)
    return f"{first} {reason}." + f" The same holds for {', '.join(others[:_NAMED])}{more}." * bool(others)
