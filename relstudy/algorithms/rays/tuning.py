"""These are the tuned numbers of the search along rays. Distances are in standard deviations."""

from relstudy.algorithms import Rule

# The grid has this step unless the study sets `search_step`. A ray costs its steps and a few calls for its roots.
GRID = Rule(step=1.0, least_step=0.01, calls_for_roots=5)
# Roots are found to this tolerance, or up to `slack` times less well where they matter less than the average. A dip
# of g is searched for a pair of roots until it is so many tolerances wide.
ROOTS = Rule(tolerance=1e-4, slack=1e3, narrowest_dip=30, most_iterations=60)
# The search is repeated on a finer grid if thin stretches could hide a bias: if the estimate of what was missed, or its
# standard error, times these factors, exceeds the estimate's own error.
REFINEMENT = Rule(finer=4, missed=2, missed_sd=5)
# What was missed casts doubt on the estimate above so many of its own standard errors and this share of the estimate's.
TOO_COARSE = Rule(standard_errors=3, share_of_sd=0.5)
# So many effective rays carry an error bar. Fewer will do where nearly all give the same, and for a mode's estimate,
# which has no error bar. Directions among many variables have a heavy tail of values, so it takes more of those. Where
# all n rays agree, up to 3.7 in n could differ and not have been met. So the standard error gains `unseen` rays' worth.
EFFECTIVE_RAYS = Rule(fewest=15, per_variable=0.5, at_most=45, if_alike=10, alike=0.99, for_a_mode=5, unseen=1.9)
