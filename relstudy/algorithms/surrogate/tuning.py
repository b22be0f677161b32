"""These are the tuned numbers of the surrogate method."""

from relstudy.algorithms import Rule

# A process needs a few calls for each variable, and its cost grows with the cube of its calls.
LIMITS = Rule(variables=100, calls=1500)

# ---- The first design

# It has this many points, within these bounds, at distances from `inner` to 1 times √(variables + `reach`²). A
# narrower one leaves modes unseen that are flat near the origin.
FIRST = Rule(per_variable=2, fewest=8, fewest_valid=3, most_beyond_variables=8, reach=5.0, inner=0.5)

# ---- The processes

# The hyperparameters are fitted again when the calls have grown by this factor, from the last ones. After the second
# factor a fit also starts from the prior, since the likelihood has several peaks.
REFIT = Rule(growth=1.1, restart_growth=1.5)
# Each part of the formulas gets a process, if they are at most so many and their switches have at most so many leaves.
# Design points are sought for up to so many of the ways in which they can fail.
PARTS = Rule(most=24, most_leaves=256, most_ways=48)
# The processes' standard deviations are multiplied by κ, the size of so many of the last residuals of prediction. A
# larger residual than `most` has already widened the process itself.
INFLATION = Rule(residuals=12, most=5.0)

# ---- Integration

# A proposal adapts in up to `steps` draws of so many samples, with weights tempered until they are worth `effective`.
ADAPTING = Rule(samples=3000, steps=6, effective=40, tempering=0.6, picks=300)
# These shares of the samples come from normals around the origin with these sds, which bounds the weights.
DEFENSIVE = Rule(shares=(0.06, 0.1, 0.1), sds=(1.0, 1.8, 3.0))
# Noise in a cluster's mean costs more with each variable, so there are fewer clusters among many.
CLUSTERS = Rule(variables_in_all=60, most=10, power=0.7, least_sd=0.9, least_sd_among_many=0.7, most_sd=1.3)
# Among more than a few variables, wide samples weigh too unevenly to show a new region. So some of them, and the real
# failures, are walked to design points, which get this share of the proposal. A walk keeps so many earlier tangents,
# but none whose cosine with the new one is above `same_way`.
ANCHORS = Rule(
    above_variables=3, starts=12, steps=7, same_way=0.7, tangents=4, share=0.45, power=0.3, apart=1.0, beyond=2.0
)
# The last integration draws batches until its own error is this share of the target, or after `patience` batches
# `at_most` that share. The interval allows for so many of its standard errors, which costs no call and leaves the 5% of
# misses to the surrogate.
FINAL = Rule(batch=10_000, fewest=2, patience=5, most=60, share_of_target=0.2, at_most=0.5, errors=3)
# The error of pf is the pointwise one times the root of the mean correlation among so many points of the limit state.
# A real model errs more alike than the process believes, so that factor gets a margin, and a least value.
COHERENCE = Rule(points=150, margin=1.6, least=0.5)

# ---- Choosing calls

# A batch is chosen among so many candidates, drawn by this power of their share in the misclassified probability.
CANDIDATES = Rule(count=250, power=0.7)
# A fit costs more as the calls grow, and a few more change it less. So several rounds are chosen at once, as long as
# they add at most one call in so many.
LEAST_GROWTH = 25
# One call in so many is a scout, which looks where the surrogate sees no reason to.
SCOUT_EVERY = 4

# ---- Stopping

# The c.o.v. must be at most `share_of_target` times the target, which leaves room for the noise of a quick integration.
# The last, precise integration may give `precisely` times the target. The c.o.v. must stay low over so many `calls`
# near the limit state, while pf moves by less than the share `change` in a round. And κ must rest on so many residuals.
SETTLED = Rule(share_of_target=0.9, precisely=0.97, calls=3, residuals=6, change=0.3)
# So many calls go to typical failures, and more once the solver has crashed. If crashes are safe and so many of these
# calls crash, the region of crashes is not what it seemed.
INSIDE = Rule(calls=3, after_a_crash=10, crashes=2)
# No design needs a smaller pf to be known more closely than that it is below this.
NEGLIGIBLE_PF = 1e-13

# ---- The audit

# Safe calls must rule out a further mode at β + `beyond`: for all axes, and this share of so many planes and wedges.
# A call says nothing of wedges if it lies so many standard deviations to the safe side of the known mode.
# An audit that ends below the `least_share` is not trusted, unless crashes hemmed it in. Those are `worth_a_remark`.
AUDIT = Rule(
    beyond=0.5,
    share=0.98,
    least_share=0.8,
    worth_a_remark=0.95,
    least_beta=1.5,
    most_beta=7.0,
    planes=1000,
    wedges=400,
    protected=0.5,
)
# Its calls are chosen among so many corners of each sort, at these multiples of that distance. The largest leaves room
# for β to grow, and the others are for where it is blocked. Half are moved to this share of the way to the design
# point, where a sudden drop in g shows as a failure. Other points lie between the distances `around`.
POOL = Rule(each=400, scales=(1.06, 1.06, 1.06, 0.85, 0.65), around=(0.7, 1.5), weakened=0.35)
# A failure is stray unless it lies this far on the way to a design point that is `known_within` so much of the nearest.
# Among fewer variables the surrogate's own calls find its extent, and below the least β its ordinary calls go there.
# Nor is it stray if it was `foreseen` to within this share of the margin at the origin.
STRAY = Rule(on_the_way=0.5, foreseen=0.3, known_within=1.0, from_variables=3, least_beta=1.0)
# A pursuit first shrinks the point. It then takes steps until one makes too little `progress`, or it is within `found`
# of β. A variable is `needed` if it has this share of the largest effect. Calls along a direction lie at these
# distances beyond β.
PURSUIT = Rule(
    shrinking=(0.3, 0.5, 0.75),
    steps=3,
    progress=0.85,
    found=0.7,
    needed=0.3,
    thinned=6,
    distances=(0.0, 0.7, 1.5, 3.0, 5.0),
)
# A region that a pursuit finds within so much of β gets rounds of so many calls around it, until the surrogate predicts
# them within so many standard deviations. Pursuits end after so many in vain, and give up after the most.
FOUND = Rule(near=2.0, centre=0.9, calls=8, surprise=2.5, in_vain=2, most=6)
# One process blurs the edge of a second mode that is so many times steeper than the way to it from the origin. From so
# many variables on, its calls no longer show that, and the interval is too narrow.
CLIFF = Rule(steeper=2.5, from_variables=4, apart=0.7)
# From so many discrete variables on, a few of their rare values may fail a design together without any call showing it.
MANY_DISCRETE = 4
# Where crashes or failures leave little room for far calls, the audit asks for this share of what the room allows, and
# ends after so many calls.
HEMMED_IN = Rule(from_room=1.05, share=0.85, most_calls=40)

# ---- Crashes

# Crashes matter once their probability may be this share of the target c.o.v., times pf.
CRASHES_MATTER = 0.5
# A simple cause that explains so many crashes is believed without an oblique plane beside it. More than `most_groups`
# separate causes mean that the solver crashes at random, from this share of the nearest such crash's distance outwards.
CAUSES = Rule(believed_from=4, most_groups=8, scattered_from=0.8, plane_distance=4.0)

# ---- Results

# The calls serve the system. A mode's own pf is given only if they have fixed it to this c.o.v. along the way.
MODE_COV = 0.25
# What more calls would buy is read off so many rounds at least. Before `early` calls the c.o.v. is still about to fall,
# by the usual power of the calls. The audit then adds so many.
FORECAST = Rule(rounds=4, early=80, usual_slope=3.0, worst_cov=10.0, audit=20)
# A run usually takes so many calls, and this share more for each parameter in `across`.
USUAL_CALLS = Rule(least=30, per_variable=4, per_parameter=1.3)
# So many samples of the surrogate share a system's pf among its cut sets.
PATTERN_SAMPLES = 20_000
