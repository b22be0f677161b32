"""The exploration finds out which estimators can be used, and what each would cost."""

import math

from relstudy.algorithms.budget import Budget
from relstudy.algorithms.choice.candidates import Candidate, CrossEntropyCandidate, MonteCarloCandidate, SubsetCandidate
from relstudy.algorithms.choice.tuning import EXPLORING, FEWEST_CALLS, TRAINING_CALLS, TRAINING_COV, USUAL_TRAINING
from relstudy.algorithms.cross_entropy.training import often_invalid, round_size
from relstudy.algorithms.cross_entropy.validation import failures_after, rough_pf
from relstudy.algorithms.levels.run import SubsetRun
from relstudy.algorithms.modes.find import InternalModes
from relstudy.algorithms.seeded_training import train
from relstudy.plan import Problem, Steps, Stream


def effort_for(max_evals: int) -> float:
    """Returns the factor that scales the exploration's calls."""
    return min(max_evals / EXPLORING.full_effort, 1.0)


def usual_calls(dim: int, cov: float, effort: float) -> float:
    """Returns what it usually costs to train a proposal, and to sample it down to that `cov`."""
    return float(USUAL_TRAINING.rounds * round_size(dim, effort) + USUAL_TRAINING.variance / cov**2)


def explore(
    problem: Problem,
    stream: Stream,
    budget: Budget,
    first: SubsetRun,
    cov: float,
    max_evals: int,
    modes: InternalModes,
) -> Steps[tuple[list[Candidate], str]]:
    """Goes on from a `first` short run and the internal modes. Returns the candidates, and says what was found."""
    effort, rough = effort_for(max_evals), rough_pf(first)
    counting = MonteCarloCandidate(rough)
    if counting.cost(cov) <= usual_calls(problem.dim, cov, effort):
        return [counting], f"Failure is common enough (pf about {rough:.2g}) that a search would not pay."
    if often_invalid(problem, first.levels[0].invalid):
        return [counting], "Many plain samples were invalid, and a search would aim at those."
    if max_evals < FEWEST_CALLS.to_trust and rough * max_evals >= FEWEST_CALLS.failures_to_count:
        return [counting], f"Failure is common enough to count (pf about {rough:.2g}), and calls are few."
    failures, validation = yield from failures_after(problem, stream.child("scouts"), budget, first, effort)
    if not (failures or validation or modes.centers or modes.failures):
        return [], "Neither following g nor sampling far from the mean led to a failure."

    fallback = min(counting.cost(cov), SubsetCandidate(rough, 0).cost(cov)) if validation else math.inf
    worth = _worth_training(USUAL_TRAINING.rounds * round_size(problem.dim, effort), fallback, max_evals)
    trained_for = _training_cov(cov, max_evals)
    with budget.part(int(min(worth, counting.cost(cov) / 2, budget.left))) as training:
        proposal = yield from train(problem, stream, training, failures, validation, trained_for, effort, modes)

    at_least = proposal.last.at_least if proposal else 0.0
    pf = proposal.pf if proposal and (proposal.needs(cov) < fallback or at_least > rough) else rough
    candidates: list[Candidate] = [MonteCarloCandidate(pf), *([SubsetCandidate(pf, at_least)] if validation else [])]
    if proposal is None:
        return candidates, f"No sampling density could be fitted to the failures (pf about {pf:.2g})."
    if proposal.trusted or min(candidate.cost(cov) for candidate in candidates) > max_evals:
        candidates.append(CrossEntropyCandidate(proposal))
    regions = proposal.mixture.regions
    return candidates, f"Found {regions} failure region{'s' * (regions > 1)} and pf about {pf:.2g}."


def _training_cov(cov: float, max_evals: int) -> float:
    return float(min(max(cov, TRAINING_COV.over_root_of_calls / math.sqrt(max_evals)), TRAINING_COV.loosest))


def _worth_training(usual: int, fallback: float, max_evals: int) -> float:
    """Returns how many calls training is worth, if it usually takes `usual` and may save `fallback`."""
    multiple = TRAINING_CALLS.most if fallback < max_evals else TRAINING_CALLS.most_if_needed
    most = TRAINING_CALLS.most_calls + multiple * usual
    return float(min(max(fallback / TRAINING_CALLS.one_in, TRAINING_CALLS.least * usual), most))
