"""These are the tuned numbers of the densities and the weighted sums given evidence."""

from relstudy.algorithms import Rule

# A solver prints few digits, so its differences need a longer step than those of a formula.
DIFFERENCES = Rule(of_formulas=1e-5, of_a_model=1e-2)

# Student's t has these degrees of freedom, and more for each direction. Its tails bound the weights.
FREEDOM = Rule(least=5.0, per_direction=1.0)

# A part bends where measurements of at least this slope miss their tangent planes by so many errors. It follows them by
# so many of Newton's steps, of at most this length. With a model's calls, the budget must cover so many samples.
# Each part that bends must add its `price` to the mean log density, so mixtures of up to so few parts are tried too.
# Across more directions than `to_trust`, the particles have been seen to lose a mode of the posterior.
BENDING = Rule(slope=2.0, misfit=1.0, steps=2, longest=4.0, samples=40_000, price=0.4, fewer_parts=2, to_trust=4)

# Each sum must be worth so many samples to be trusted, and more to stop at the target. No sample may carry more than
# this share of it. A mode's own sum needs fewer to be given.
WORTH = Rule(to_trust=30, to_stop=200, largest=0.1, for_a_mode=5)

# Evidence is surprising if the prior gives it, or a worse fit, less than this probability, or if one reading lies so
# many of its errors from what was sampled.
SURPRISE = Rule(probability=1e-3, errors=4.5)
