"""These are the tuned numbers of the methods that serve `[records]`."""

from relstudy.algorithms import Rule

# With fewer records than this, their spread says nothing of a further record, whose pf may then be 0 or 1.
FEWEST_TO_EXTRAPOLATE = 8
# An error bar may stop the sampling only after so many samples of each record.
LEAST_OF_EACH = 10
# `auto` counts failures for at most so many calls a record, about what a search for a rare failure costs, and for at
# most one in so many of all its calls.
COUNTING = Rule(per_record=6000, one_in=4, fewest=1000)
# It takes the records one by one if each can have so many calls: to sample, or else to learn a surrogate. If that ends
# badly, a count of so many failures is the better result.
ONE_BY_ONE = Rule(to_sample=1000, to_learn=40, failures=5)
# Doubts about a record are passed over if its upper bound is below this share of the sum over all records.
NEGLIGIBLE = 0.01
