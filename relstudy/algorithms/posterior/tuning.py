"""These are the tuned numbers by which particles move and densities are fitted to them."""

from relstudy.algorithms import Rule

# ---- Particles

# So many particles explore. A small budget gets one for so many of its calls, but no fewer than the fewest. Too few
# lose modes.
PARTICLES = Rule(count=500, calls_each=100, fewest=100, to_trust=200)

# A route starts from the posterior raised to this power, in which rare states, minor modes and failure are all common.
# The prior of a longer vector stays as it is, since its many components would take many stages to cool.
HOT = Rule(power=0.15, longest_vector=12)

# A stage keeps this share of the particles at a level, or this share of their effective number as it tempers. A route
# ends after the most stages, after so many in which all particles tie, or below the least probability.
STAGES = Rule(kept=0.25, effective=0.5, most=250, ties=8, least_probability=1e-16)

# A round of moves has so many steps, of which this share are fresh draws, which carry particles between modes. Rounds
# go on until the squares of the accepted steps add up to `travel`, where a fresh draw counts 1.
MOVES = Rule(steps=2, fresh=0.25, acceptance=0.35, travel=0.5, most_rounds=3, longest=0.8)

# At the end of a route, so many draws for each particle are weighed exactly, which shows where the particles lag. That
# is repeated up to so many times, until the draws are worth this share of their number. Draws that are worth so
# many count as much as the particles.
REFITS = Rule(draws=3, most=3, efficiency=0.1, equal_from=30)

# Where no failure is found, pf is below this multiple of the probability at which the levels ended.
NO_FAILURE = 10.0

# ---- Densities

# Up to so many variables, a part has a covariance among all. Otherwise it has one along the slopes of the evidence and
# of the limit state, taken at up to so many points for about so many calls, and along what lies so many standard errors
# from 0. A measurement's slope counts from this many of its errors for each standard deviation.
SUBSPACE = Rule(all_up_to=10, points=8, calls=600, errors=4.0, least_slope=0.15)

# A cluster is split while that gains so much log likelihood for each new parameter and each particle, into at most
# so many parts of about so many particles at least. Among many variables only a few directions are looked at, which are
# chosen among the axes and so many directions of the last parts. Shares follow this power of the parts' sizes.
SPLITS = Rule(gain=1.5, per_point=0.03, most=8, most_by_mode=32, fewest=8, directions=4, hints=12, flattening=0.7)

# A variance is taken from the particles only if it lies beyond this multiple of what chance gives.
CHANCE = 1.3

# A part is widened by this factor where it is narrower than expected. Else it would seldom reach the corners that
# conditions cut, the particles would stay away from those, and the next part would be narrower still.
WIDENING = 1.25

# The last density gives these shares to the posterior and to the prior, and the rest to failure.
SHARES = Rule(posterior=0.3, prior=0.04)

# ---- Sampling the densities

# The posterior's moments and the probability of what held are sampled to these c.o.v., in at most so many samples and
# this share of the calls that are left.
SUMMARY = Rule(cov_if_free=0.007, cov=0.025, most_if_free=200_000, most=20_000, share=0.1)

# A trial of so many samples prices importance sampling. The particles' weights, less this share of the heaviest, say
# how many samples it needs. An error bar that took fewer by this factor is not believed.
TRIAL = Rule(samples=1000, trimmed=0.005, shortfall=4.0)

# The routes usually take so many calls, and a sample of the last density has this relative variance.
USUAL = Rule(exploring=22_000, variance=10)
