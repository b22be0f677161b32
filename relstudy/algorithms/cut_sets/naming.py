"""The cut sets that matter most are named from what a method has seen of a system's failures."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from relstudy.algorithms import Rule
from relstudy.algorithms.cut_sets import listing
from relstudy.algorithms.cut_sets.patterns import PATTERNS, FailurePatterns
from relstudy.estimate import Estimate, Result
from relstudy.gates import Gate
from relstudy.problem import Problem

R = TypeVar("R", bound=Result)

_NAMED = 10
# A cut set gets a probability only from so many effective samples. It takes more where the sets are too many to list,
# since the best of so many is otherwise one that was lucky.
_EFFECTIVE = Rule(if_all_listed=5, among_many=20)
# Where the cut sets are too many to list, those within so many of the heaviest patterns are weighed too. Modes that
# fail together may each be rare.
_HEAVIEST = 16


def with_cut_sets(problem: Problem, result: R) -> R:
    """Replaces what an estimate carries of the system's failures by the quantities that are stored."""
    if result.extras.keys().isdisjoint([PATTERNS, listing.WEIGHED]):
        return result
    extras, gate, names = dict(result.extras), problem.model.system, problem.model.modes
    patterns, found = extras.pop(PATTERNS, None), extras.pop(listing.WEIGHED, {})
    if not (isinstance(gate, Gate) and isinstance(result, Estimate) and result.pf > 0):
        return replace(result, extras=extras)
    if patterns is not None and patterns.weights.any() and len(patterns.failed) == len(names):
        patterns = patterns.worth(1)
        extras["mode_share"] = np.minimum(patterns.failed @ patterns.weights, 1)
        found = {modes: share * result.pf for modes, share in _shares(gate, patterns).items()}
    # Those without a probability keep their order, after the others.
    if leading := sorted(found, key=lambda modes: -np.nan_to_num(found[modes]))[:_NAMED]:
        extras["cut_set"] = [" and ".join(names[mode] for mode in modes) for modes in leading]
        extras["cut_set_pf"] = np.minimum([found[modes] for modes in leading], result.pf)
        extras["n_cut_sets"] = listing.count(gate)
    labels = {"mode": names, "cut_set_rank": range(1, len(leading) + 1)}
    return replace(result, extras=extras, labels={**labels, **result.labels})


def _shares(gate: Gate, patterns: FailurePatterns) -> dict[listing.CutSet, float]:
    failed, weights, squares = patterns
    rarities = (-np.log(np.clip(failed @ weights, 1e-30, 1))).tolist()
    sets, complete = listing.likeliest(gate, rarities)
    for at in () if complete else np.argsort(-weights, kind="stable")[:_HEAVIEST]:
        sets.append(listing.reduced(gate, np.flatnonzero(failed[:, at]).tolist(), rarities))
    shares, needed = {}, _EFFECTIVE.if_all_listed if complete else _EFFECTIVE.among_many
    for modes in sets:
        share = float(weights @ (within := failed[list(modes)].all(axis=0)))
        shares[modes] = share if share**2 >= needed * (squares @ within) > 0 else np.nan
    return shares
