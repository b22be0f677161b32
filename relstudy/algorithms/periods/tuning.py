"""These are the tuned numbers of following a problem through its periods."""

from relstudy.algorithms import Rule

# A block holds at most this many outcomes, one for each event, period and sample, which keeps memory flat.
BLOCK_OUTCOMES = 5_000_000
# Beyond this pf the survivors are the rarer ones, and are counted instead.
MOSTLY_FAILED = 0.3
# An error bar needs so many effective samples to be trusted, or to stop a run, and a mode's pf to be given. The
# samples that agree with the evidence need more, since every period is divided by them.
EFFECTIVE = Rule(to_trust=10, to_stop=50, for_a_mode=20, given_evidence=30)
# Sampling goes on for the sake of period_pf, until pf is this many times as precise as its target. A first failure can
# be far rarer than failure, or impossible, so period_pf itself might never reach the target.
BEYOND_TARGET = Rule(cumulative=2, period=4)
# Weighted sampling stops only after the first number of samples, or after the second if none has failed. The third
# gives the posterior's moments.
LEAST = Rule(samples=1000, without_failures=30_000, given_evidence=5000)
# No search follows g to a smaller pf, so a period below it does not keep a run going.
NEGLIGIBLE_PF = 1e-20
