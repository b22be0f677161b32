"""States that act alike form a stratum. The strata's estimates and errors combine by their probabilities."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtr

from relstudy.algorithms.cut_sets import patterns
from relstudy.algorithms.states.failing import view_of, with_states, with_strata
from relstudy.algorithms.states.survey import StateSurvey
from relstudy.algorithms.states.view import GivenStates
from relstudy.algorithms.strata.tuning import IMMATERIAL, STRATA
from relstudy.estimate import MODE_PF, Z95, Estimate, Status
from relstudy.gates import Gate
from relstudy.problem import Array, Indices, Mask

_TINY = 1e-300
_ROUNDING = 1e-12


@dataclass
class Stratum:
    members: Indices  # their positions in the survey, the worst last
    view: GivenStates
    probability: float
    expected: float  # what the pilots say that it adds to pf
    minor: bool
    """If true, it gathers the kinds of state that add next to nothing."""
    estimates: list[Estimate] = field(default_factory=list)
    """Once the method has run, these are the estimates within the stratum, one for each limit."""

    @property
    def part(self) -> float:
        return self.probability * self.estimates[0].pf if self.estimates else self.expected

    @property
    def variance(self) -> float:
        return float(np.nan_to_num(self.probability * self.estimates[0].sd) ** 2) if self.estimates else 0.0


def strata_of(surveyed: StateSurvey) -> list[Stratum]:
    """Returns the strata, the one that seems to add most first."""
    severity, found = surveyed.severity, surveyed.found
    betas = severity.betas()
    parts = surveyed.weights_by_kind * ndtr(-betas)
    # A kind whose pilot failed may add more than it seems to.
    stakes = np.where([bool(kind.pilot) and math.isnan(kind.beta) for kind in severity.kinds], np.inf, parts)
    labels, minor = np.arange(len(betas)), _minor(stakes, parts.sum())
    if np.count_nonzero(~minor) > STRATA.most:
        labels = ((np.maximum(betas, STRATA.lowest) - STRATA.lowest) // STRATA.band).astype(int)
        minor = _minor(np.bincount(labels, parts).astype(float), parts.sum())[labels]
    # Minor kinds are either mild or very rare. Together, the rare ones would hide among the mild.
    labels = np.where(minor, np.where(betas < betas[parts.argmax()], -1, -2), labels)[found.kinds]
    strata = [
        _stratum(surveyed, np.flatnonzero((labels == label) & (found.weights > 0)), betas, label < 0)
        for label in np.unique(labels[found.weights > 0])
    ]
    return sorted(strata, key=lambda stratum: -stratum.expected)


def _minor(parts: Array, total: float) -> Mask:
    """Says which are the least parts, that together add next to nothing."""
    order = np.argsort(parts, kind="stable")
    return np.isin(np.arange(len(parts)), order[np.cumsum(parts[order]) <= STRATA.minor * total])


def _stratum(surveyed: StateSurvey, members: Indices, betas: Array, minor: bool) -> Stratum:
    found = surveyed.found
    members = members[np.argsort(-betas[found.kinds[members]], kind="stable")]
    view, probability = view_of(surveyed, members)
    return Stratum(
        members,
        view,
        probability,
        float(found.weights[members] @ ndtr(-betas[found.kinds[members]])),
        minor and len(set(found.kinds[members])) > 1,
    )


def pf_by_state(surveyed: StateSurvey, strata: list[Stratum], limit: int = 0) -> Array:
    """Shares each stratum's estimate among its states, in proportion to what the pilots say of them."""
    pf = np.maximum(ndtr(-surveyed.severity.betas()[surveyed.found.kinds]), _TINY)
    for stratum in (each for each in strata if each.estimates):
        mean = np.average(pf[stratum.members], weights=surveyed.found.weights[stratum.members])
        pf[stratum.members] *= np.nan_to_num(stratum.estimates[limit].pf) / mean
    return pf


def combined(surveyed: StateSurvey, strata: list[Stratum], limit: int) -> Estimate:
    """Each end of the interval adds the strata's own distances in quadrature (Zou and Donner, 2008).

    The diagnostics are those of the stratum that adds most.
    """
    own, weights = [stratum.estimates[limit] for stratum in strata], np.array([each.probability for each in strata])
    parts, sds, lows, highs = weights * np.array([[e.pf, e.sd, e.low, e.high] for e in own]).T
    by_state, doubted = pf_by_state(surveyed, strata, limit), []
    for at, (stratum, each) in enumerate(zip(strata, own, strict=True)):
        # The minor states differ widely, and the method may miss a rare one that the pilots saw.
        highs[at] = np.fmax(highs[at], IMMATERIAL.factor * stratum.expected * stratum.minor)
        if each.status in (Status.UNRELIABLE, Status.NOT_CONVERGED):
            most = IMMATERIAL.factor * max(
                highs[at], weights[at] * each.extras.get("scout_pf_low", 0), stratum.expected
            )
            if most <= max(math.hypot(*sds), IMMATERIAL.share * parts.sum()):
                lows[at], highs[at] = 0, most
            else:
                doubted.append((stratum, each))
    pf, of_states = min(float(parts.sum()), 1.0), surveyed.sd(by_state)
    low = max(pf - math.hypot(*(parts - lows), Z95 * of_states), 0.0)
    high = min(pf + math.hypot(*(highs - parts), Z95 * of_states) + surveyed.left_out, 1.0)
    sd, n = math.hypot(*sds, of_states), sum(each.n_samples for each in own)
    governing = own[int(np.argmax(parts if pf else highs))]
    extras = {name: value for name, value in governing.extras.items() if not name.startswith(("history_", "level_"))}
    if MODE_PF.name in extras:
        stands = isinstance(surveyed.severity.problem.model.system, Gate)  # its modes may fail where it never does
        zero = 0 * extras[MODE_PF.name]
        modes = [each.extras.get(MODE_PF.name, np.nan) if each.pf or stands else zero for each in own]
        extras[MODE_PF.name] = sum(weight * each for weight, each in zip(weights, modes, strict=True))
    within = [(stratum.view, stratum.probability, each) for stratum, each in zip(strata, own, strict=True)]
    estimate = with_strata(surveyed, Estimate(pf, sd, low, high, n, extras=extras), within, of_states)
    estimate = patterns.pooled(estimate, own, weights)
    if "history_pf" in governing.extras:  # the strata run one after another, so only the end is an estimate
        estimate = estimate.adding(
            history_samples=np.array([float(n)]), history_pf=np.array([pf]), history_sd=np.array([sd])
        )
    if pf == 0:
        estimate = estimate.flagged(Status.NO_FAILURES, f"No sample failed in any state, so pf is below {high:.2g}.")
    for stratum, each in doubted[:1]:
        state = surveyed.found.states[:, stratum.members[surveyed.found.weights[stratum.members].argmax()]]
        return estimate.flagged(each.status, f"With {surveyed.described(state)}: {each.message}")
    return _concluded(surveyed, estimate, by_state) if pf else estimate


def exact(surveyed: StateSurvey, limit: float) -> Estimate:
    """Where all variables are discrete, each state simply fails or not."""
    fails = np.array([kind.at_medians <= limit for kind in surveyed.severity.kinds], float)[surveyed.found.kinds]
    pf, sd = min(float(surveyed.found.weights @ fails), 1.0), surveyed.sd(fails)
    high, n = min(pf + Z95 * sd + surveyed.left_out, 1.0), len(fails)
    if not pf:
        return Estimate(0.0, 0.0, 0.0, high, n, Status.NO_FAILURES, f"No state failed, so pf is at most {high:.2g}.")
    invalid = np.array(list(map(surveyed.severity.is_invalid, surveyed.severity.kinds)))[surveyed.found.kinds]
    low = max(float(surveyed.found.weights @ (fails * ~invalid)) - Z95 * sd, 0.0)
    estimate = Estimate(pf, sd, low * (1 - _ROUNDING), min(high * (1 + _ROUNDING), 1.0), n)
    return _concluded(surveyed, with_states(surveyed, estimate, fails), fails)


def _concluded(surveyed: StateSurvey, estimate: Estimate, by_state: Array) -> Estimate:
    if surveyed.left_out <= max(estimate.sd, STRATA.minor * estimate.pf):
        return replace(estimate, message=surveyed.governing(by_state))
    finding = f"The states that were left out have a probability of {surveyed.left_out:.2g}."
    return estimate.flagged(Status.UNRELIABLE, f"{finding} Raise max_evals.")
