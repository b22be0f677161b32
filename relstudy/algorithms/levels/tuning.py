"""These are the tuned numbers of subset simulation."""

from relstudy.algorithms import Rule

# Without a limit on their number, the levels end at this probability.
SMALLEST = 1e-30
# Conditional sampling starts with this scale, and adapts it towards this share of accepted steps (Papaioannou, Betz,
# Zwirglmaier and Straub, 2015).
CONDITIONAL = Rule(first_scale=0.6, acceptance=0.44)
# A Metropolis step of this size is best for a standard normal in one direction.
BEST_STEP = 2.4
# Families are traced back until the probability was `memory` times larger. ΣW² is capped, so that a lone family has a
# large error but a finite one. Family sizes are skewed, so k of them are worth fewer than k degrees of freedom.
FAMILIES = Rule(memory=3e5, cap=0.9, least_freedom=2, freedom_per_family=0.5)
# An estimate is not trusted with fewer effective ancestors, or if the chains of a level took fewer of their steps.
# Under a shift, the failures must be worth this many samples, and this share of their number.
TRUST = Rule(ancestors=2.0, acceptance=0.05, weighted=10.0, weighted_share=0.1)
# With a target, each run sizes the next. It aims above what seems needed, since a run that just misses is wasted, and
# grows by a fixed factor after a run that was not trusted or met no failure. A run takes all that is left of the budget
# unless that would pay for it so many times.
SIZING = Rule(margin=1.3, least_growth=2, if_doubted=4.0, if_none_failed=10.0, first_fits=4, later_fits=3)
