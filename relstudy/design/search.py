"""This module picks the search for a goal, and turns its answer into each case's results."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from relstudy.algorithms.cut_sets.naming import with_cut_sets
from relstudy.algorithms.design_points.find import DESIGN_VALUES
from relstudy.design import by_surrogate, one_parameter, several
from relstudy.design.answer import Answer
from relstudy.design.guides import ByPlanes
from relstudy.design.over_records import RecordSearch
from relstudy.design.trials import Index, Searching, Trials
from relstudy.errors import OutOfCalls
from relstudy.estimate import Estimate, Status
from relstudy.estimators.auto import Auto


def search(trials: Trials) -> Searching[list[Estimate]]:
    """Returns a result for each case."""
    try:
        if by_surrogate.suits(trials):
            found = yield from (on_it := by_surrogate.SurrogateSearch(trials)).run()
            results = [_as_its_own(trials, case, each) for case, each in enumerate(on_it.systems)]
        else:
            found = yield from _answer(trials)
            results = yield from _usual_results(trials, found)
    except OutOfCalls:
        most = min(meter.most for meter in trials.meters)
        finding = f"The search needs more than {most:,.0f} calls. Raise max_evals"
        finding += "." if trials.estimator.learns(trials.problem()) else ", or for a slow model use surrogate."
        nothing = Estimate(status=Status.NOT_CONVERGED, message=finding)
        return [_with_answer(trials, case, None, nothing) for case in range(len(trials.cells))]
    return [_with_answer(trials, case, found, _with_modes(trials, found, each)) for case, each in enumerate(results)]


def _as_its_own(trials: Trials, case: int, learned: Estimate) -> Estimate:
    method, learned = trials.estimator_of(case), with_cut_sets(trials.problem(case), learned)
    return method.as_learned(learned) if isinstance(method, Auto) else learned


def _answer(trials: Trials) -> Searching[Answer]:
    if trials.goal.over_records:
        return (yield from RecordSearch(trials).run())
    alone = len(trials.names) == 1 and not trials.goal.calibrates
    found = (yield from one_parameter.solve(trials)) if alone else None
    return found or (yield from several.optimise(trials))


def _with_modes(trials: Trials, found: Answer, system: Estimate) -> Estimate:
    """Adds each mode's own estimate, if the goal is about those."""
    if trials.indices[0].mode is None or not (readings := found.readings):
        return system
    betas, lows, highs = np.transpose([each.betas(trials.targets[0]) for each in readings])
    extras = {"mode_beta": betas, "mode_pf": ndtr(-betas)}
    if trials.sampled:
        extras |= {"mode_beta_low": lows, "mode_beta_high": highs}
    if trials.conditions:  # the system's own quantities lack those modes
        over_modes = {each.name for each in trials.estimator.quantities if "mode" in each.dims}
        system = replace(
            system, extras={name: value for name, value in system.extras.items() if name not in over_modes}
        )
    return replace(system.adding(**extras), labels={**system.labels, "mode": trials.problem().model.modes})


def _usual_results(trials: Trials, found: Answer) -> Searching[list[Estimate]]:
    """Returns the method's results for each case's system. FORM adds the design values that a method lacks."""
    systems, readings = [Index(case) for case in range(len(trials.cells))], found.readings
    if systems != trials.indices:
        [readings] = yield from trials.read([found.x], "full", systems)
    results = [each.result for each in readings]
    if found.found and trials.sampled and ByPlanes.suits(trials) and "design_point" not in results[0].extras:
        with suppress(OutOfCalls):
            [form] = yield from trials.read([found.x], "form", systems)
            results = [
                own if each.doubts else _with_design_values(own, each.result)
                for own, each in zip(results, form, strict=True)
            ]
    return results


def _with_design_values(result: Estimate, form: Estimate) -> Estimate:
    values = {each.name: form.extras[each.name] for each in DESIGN_VALUES if each.name in form.extras}
    return replace(result.adding(**values), labels={**form.labels, **result.labels})


def _with_answer(trials: Trials, case: int, found: Answer | None, result: Estimate) -> Estimate:
    goal, nothing = trials.goal, np.full(len(trials.names), np.nan)
    name, merit = ("factor", "misfit") if goal.calibrates else ("design", goal.cost and "cost")
    x = found.x if found and found.found else None
    ends = found.interval if found and x is not None else None
    extras: dict[str, Any] = {name: nothing if x is None else trials.values(x)}
    extras[f"{name}_low"], extras[f"{name}_high"] = map(trials.values, ends) if ends else (nothing, nothing)
    if merit:
        extras |= zip((merit, f"{merit}_low", f"{merit}_high"), _merit(trials, found), strict=True)
    extras["caution"] = " ".join(found.cautions) if found else ""
    if found and not found.found:
        result = replace(result, status=Status.OK, message="")  # what the method says of another design would mislead
    if extras["caution"]:
        result = replace(result, message=f"{extras['caution']} {result.message}".strip())
    for status, message in found.doubts if found else ():
        result = result.flagged(status, "" if message in result.message else message)
    ran_short = "max_evals" in result.message and " calls" in result.message
    if found and ran_short and not by_surrogate.suits(trials):
        result = result.flagged(Status.OK, "Those calls are one estimate's share of the search's max_evals.")
    labels = {**result.labels, "parameter": trials.names}
    problem = trials.setup(found.x, case).problem() if found else trials.problem(case)
    for dim, names in (("variable", problem.names), ("mode", problem.model.modes)):
        if any(dim in each.dims and each.name in result.extras for each in trials.estimator.quantities):
            labels.setdefault(dim, names)
    return replace(result.adding(**extras), labels=labels)


def _merit(trials: Trials, found: Answer | None) -> tuple[float, float, float]:
    """Returns the cost or the misfit, and its interval."""
    if not (found and found.found):
        return np.nan, np.nan, np.nan
    if trials.goal.calibrates:
        value = float(trials.weights @ np.square([each.excess for each in found.readings]))
    else:
        value = trials.cost(found.x)
    if not found.interval:
        return value, np.nan, np.nan
    ends = [value, *(found.merit_interval or map(trials.cost, found.interval))]
    return value, max(min(ends), 0) if trials.goal.calibrates else min(ends), max(ends)
