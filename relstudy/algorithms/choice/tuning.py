"""These are the tuned numbers by which `auto` explores and chooses. Training has its own, in `cross_entropy`."""

from relstudy.algorithms import Rule

# With fewer calls than `to_explore` it only counts failures. Within fewer than `to_trust` an exploration often misses a
# failure region, so only a count is trusted, and is chosen if it can expect so many failures.
# A surrogate needs `to_learn` calls for its first design.
FEWEST_CALLS = Rule(to_learn=10, to_explore=300, to_trust=1000, failures_to_count=5)
# A surrogate that has not ended well after so many calls seldom does, so the rest go to sampling if they are enough.
SURROGATE_CALLS = 400
# Below this target a surrogate takes long to fit, which is not worthwhile for formulas that sampling can be trusted on.
TIGHT_COV = 0.02
# The exploration gets at most this share of max_evals. A max_evals below `full_effort` shrinks every stage.
EXPLORING = Rule(share=0.7, full_effort=15_000)
# A proposal is trained for the target c.o.v., but for none above `loosest`. Nor is it trained for one below the second
# number divided by the root of max_evals, which the calls could not reach.
TRAINING_COV = Rule(loosest=0.05, over_root_of_calls=5)
# Training usually costs so many rounds, and leaves one sample with this relative variance.
USUAL_TRAINING = Rule(rounds=6, variance=4)
# Training may well be in vain, so it gets one in so many of the calls that it could save. It gets at least `least`
# times its usual cost, and at most some calls and a multiple of that cost, which is larger if nothing else will do.
TRAINING_CALLS = Rule(one_in=3, least=2, most_calls=30_000, most=3, most_if_needed=20)
# A candidate may take `overrun` times its quote and the next one's, as long as the next stays affordable twice over.
# An error bar may stop it only after `fewest` samples. Where a flat g left no better bound than plain samples give,
# `last_resort` of those are drawn.
SAMPLING = Rule(overrun=3, fewest=1000, last_resort=30_000)
SUBSET = Rule(
    p0=0.1,
    correlation=2.5,  # the chains' correlation multiplies each level's variance by this,
    correlation_per_level=0.25,  # and by more at depth
    first_run=0.6,  # of the quote; it sizes the runs after it,
    margin=1.1,  # which aim this far above what seems needed
    level_numbers=4_000_000,  # in one level, which keeps memory flat,
    level_samples=2000,  # unless that would be fewer samples than this
)
