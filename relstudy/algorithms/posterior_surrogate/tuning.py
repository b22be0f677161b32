"""These are the tuned numbers of the surrogate given evidence."""

from relstudy.algorithms import Rule

# The densities are learned as if with so many calls, for up to so many thresholds. They are learned again when the real
# calls have grown by this factor, or when the samples are worth less than this share of their number.
DENSITIES = Rule(calls=25_000, limits=3, growth=1.6, efficiency=0.02)
# A round integrates with so many samples. The last one draws up to so many, for this share of the target.
SAMPLES = Rule(count=4000, most=60_000, share_of_target=0.3)
# A round's calls are spread over so many samples, which are drawn by their share in the surrogate's error.
POOL = 40
# The surrogate's error must be this share of the target in so many rounds in a row, after so many predicted calls.
# Rounds are planned together while they add at most one call in so many.
SETTLING = Rule(share_of_target=0.8, rounds=2, calls=8, growth=8)
# The audit makes so many calls, and one for each variable, up to the most. They lie this far beyond β, in the
# posterior's own standard deviations. A failure is unforeseen if it was called safe by so many standard deviations. Up
# to so many are followed back by these shares of the way. So many audits that find one nearer than `near` cast doubt.
AUDITS = Rule(calls=10, most=24, beyond=0.5, unforeseen=3.0, followed=2, shares=(0.25, 0.45, 0.7), near=0.5, rounds=2)
