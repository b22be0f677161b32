"""Monte Carlo gives `pf = k/N` for k failures in N samples, with the exact binomial interval of Clopper and Pearson."""

from relstudy.algorithms import counting, sampling
from relstudy.algorithms.period_sampling import sampler
from relstudy.algorithms.updating.from_the_prior import weighted_monte_carlo
from relstudy.estimate import MODE_PF
from relstudy.plan import Plan, Problem, Stream


class MonteCarlo(sampling.Sampling):
    """Plain Monte Carlo simulation."""

    algorithms = ("counting", "period_sampling", "sampling", "updating")
    takes_evidence = frozenset({"holds", "measured"})
    serves_time = True
    curve = True
    quantities = (*sampling.HISTORY, MODE_PF)

    def plan(self, problem: Problem, stream: Stream) -> Plan:
        return counting.monte_carlo(problem, stream, self.most_samples, self.target_cov)

    def plan_given_evidence(self, problem: Problem, stream: Stream) -> Plan:
        return weighted_monte_carlo(problem, stream, self.most_samples, self.target_cov)

    def calls_over_time(self, problem: Problem) -> float:
        return self.most_samples * sampler.plain_calls(problem)

    def plan_over_time(self, problem: Problem, stream: Stream) -> Plan:
        return sampler.counted(problem, stream, self.most_samples, self.target_cov, "samples")
