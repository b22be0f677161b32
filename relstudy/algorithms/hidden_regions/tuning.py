"""These are the tuned numbers of the search for hidden regions. Distances are in standard deviations."""

from relstudy.algorithms import Rule

# A unit normal samples well the points whose log weight is at most this much above that of its centre.
REACHED_LOG_WEIGHT = 2.5
# A round of samples about a centre grows to at most so many numbers.
MOST_NUMBERS = 1e7

# ---- Scouts

# Their number grows as β², like the calls of the methods, up to `most_beta`. It does not grow with `samples`, so a
# longer run reuses their calls. Under max_evals, sampling leaves a `reserve` of so many times their most.
SCOUTS = Rule(per_beta_squared=24, least_beta=2.0, most_beta=4.5, usual_beta=4.0, reserve=2)
# Their box reaches this far beyond the estimate's β, where a region has well under a hundredth of its probability.
BOX = Rule(beyond_beta=1.5, widest=7.5)
# If more of a pilot fails, or less of it lies outside the known regions, a smaller share of the variables goes far out.
SWAMPED = Rule(pilot=24, failing=0.6, outside=0.2, shrink=0.4, most_pilots=6)

# ---- Chains

# Each chain's angles adapt to this acceptance, by this gain at each step. A redraw takes this share of the variables.
STEPS = Rule(first_angle=0.6, acceptance=0.35, gain=0.4, redraw_share=0.3)
# So many chains drift, and are judged after each stretch of steps. They get the fewest stretches to reach a known
# region. One rests if two stretches leave more than `progress` of its least squared distance.
DRIFT = Rule(chains=6, stretch=12, fewest_stretches=3, most_stretches=20, progress=0.93)
# Each variable adds 1 to the squared distance of a typical failure, and somewhat more while a chain is settling. A
# failure lies in a band if the point so many times as far out is safe.
NEAR = Rule(per_variable=1.5, behind_a_band=1.2)

# ---- Regions

# So many chains find a region's centre, in ever longer rounds, each of which keeps this `memory` of those before. The
# weights' variance grows as the exponential of the centre's squared error, so that must be below `noise`. All chains
# start from one point, which their scatter does not show, so the centre's last squared move must be below `moved`. With
# fewer than `fewest_inside` chains left outside the known regions, this one is only the edge of those.
CENTER = Rule(chains=8, first_length=9, growth=1.3, memory=0.75, noise=0.7, moved=0.4, fewest_inside=4)
# Samples about the centre grow in number until their failures are worth so many, or fewer if the region has this
# `negligible` share of what matters. Unless `inner_share` of their weight is reached, the centre lies too far out.
WEIGHING = Rule(
    samples=200, growth=2.5, most=2000, effective=20, negligible=0.2, effective_if_negligible=4, inner_share=0.6
)
# A chain that ends this share of the way to a region's centre is taken to lie in that region.
SAME_REGION = 0.6
# A region may cost so many calls. Its centre takes a number in proportion to the variables that it depends on.
BUDGET = Rule(calls=8000, per_variable=80, most=90_000)
