"""These are the tuned numbers of the search for design points. Distances are in standard deviations."""

from relstudy.algorithms import Rule

# The step of the finite differences is chosen from a ladder, as the shortest whose slope agrees with the longer ones'.
DIFFERENCES = Rule(
    ladder=(1e-5, 1.3e-4, 1.1e-3, 7e-3, 3.7e-2, 0.17, 0.61),  # no rung is a multiple, which rounded values could match
    agreement=3e-4,  # of two slopes, relative
    fallback=1e-3,  # where the ladder meets an invalid sample
    noisy=5e-3,  # from this step on differences are central, since curvature would turn a one-sided gradient too far
)

# A local search has converged within `gap` of the limit state, and within `turn` of its normal through the origin. Both
# grow with the step, which stands for the model's noise. β is off by only the square of the turn.
CONVERGED = Rule(gap=1e-4, gap_per_step=0.1, turn=2e-4, turn_per_step=5, most_turn=0.03, most_iterations=60)
# A search that has stalled is accepted within these. For a noisy model, β is then within about half a percent.
AFTER_A_STALL = Rule(gap=1e-3, turn=0.01, noisy_gap=0.01, noisy_turn_per_radius=0.1)
# Design points this close are one. A search that heads for a known point, within a share of its β, ends early.
SAME_POINT = Rule(distance=0.4, without_gradients=1.0, share_of_beta=0.25)

# A nearly flat g asks for a leap to inputs that no model was written for, so a move is capped. It is then halved down
# to `short`, and quartered from there.
LINE_SEARCH = Rule(longest=5, longest_per_radius=2, penalty=2, short=0.2, shortest=1e-3)
# The curvature is learned from the last moves that ran mostly along the limit state. The floor keeps the estimate
# positive definite near a saddle.
BFGS = Rule(memory=12, least_along=0.5, floor=0.1)
# So many short moves that each turn the normal show a kink, where cutting planes take over.
ZIGZAG = Rule(short=0.1, cosine=0.99, count=2)
CUTTING_PLANES = Rule(
    most=40,
    reach=5,  # beyond twice the distance at which they started
    gap_per_step=0.01,
    near=0.02,  # a plane must have been taken this near to the corner,
    near_per_step=3,  # or within so many steps of the differences
    kink_cosine=0.995,  # a plane that is turned further from the corner's direction makes it a kink
    same_cosine=0.9999,  # a new plane replaces one that is this nearly parallel
)

# A design point whose β² is this much above the least has under a thousandth of its probability.
RELEVANT_EXCESS = 14.0
# Many failures lie at this distance from a design point.
NEIGHBOURHOOD = 1.5
# Probes and curvatures follow at most so many axes.
MOST_AXES = 250
# A thorough search may find a design point on either side of each variable, as long as points times variables stay
# within `numbers`. A point without a gradient costs a whole search's budget, so few of those are allowed.
MOST_POINTS = Rule(quick=16, numbers=3000, rough=2, rough_if_thorough=4)
# A search may stall just short of a jump into failure, or pass a nearer part of the limit state. So its ray is probed
# at these multiples.
ALONG_A_STALLED_RAY = (0.5, 0.9, 1.1, 1.5)
# If so many plain samples lie on the far side, beyond no tangent plane, the design points say little.
COMMON_FAR_SIDE = Rule(samples=16, unexplained=4)
# Until a design point is known, probes go out on spheres. A thorough search also tries those well inside the nearest.
SPHERES = Rule(radii=(2.0, 4.0, 6.0, 9.0, 14.0), well_inside=3, directions_per_variable=8, most_directions=64)
PROBES = Rule(
    reach=1.25,  # times the distance out to which the limit state matters
    sideways_at=0.6,  # of β; probes short of the tangent plane show a curved limit state, and a saddle
    per_variable=2.5,  # among many variables a probe must be long, to go far enough in any one direction,
    beta_over_per_variable=1.5,  # but less so near the origin
    beyond_nearest=1,
)
# Probes beyond the limit state start new searches, until so many have been in vain. One that was in vain rules out the
# probes in nearly its direction, and leaves a side point if it met the limit state far from where it ended.
STARTS = Rule(patience=2, patience_if_thorough=6, same_cosine=0.85, side_point_distance=1)
# A safe probe starts a search too, if g has fallen there by this share more than the known tangent planes account for.
NEAR_MISSES = Rule(least_beta=0.5, surprise=0.2, patience=3, same_cosine=0.7)
# No probe hits a thin mode, or one among many variables. But it governs g opposite the known ones, so a search starts
# there, slanted to break ties.
OPPOSITE = Rule(slant=0.3, directions=32, start_at=0.8, least_radius=0.5)

# A design point must have the far side this far beyond it.
JUST_BEYOND = 0.01
# Nine tenths of a half-space's probability lie within `reach`/β of its plane. Failure that ends sooner is a thin band.
THIN_BAND = Rule(reach=2.3, halvings=12)

# Where gradients fail, the sign of g brackets the limit state, and random trials move a point of the far side inwards.
BRACKET = Rule(width=0.25, within_probes=0.5)
RANDOM_DESCENT = Rule(
    rounds=20,
    rounds_if_thorough=60,
    trials=12,  # in a round,
    most_gain=0.5,  # which come nearer by shares of the stride from this
    least_gain=0.02,  # to this
    growth=1.3,  # of the stride after a hit, and its decay otherwise
    decay=0.6,
    longest=2,
    shortest=0.03,
    least_radius=0.01,
)

# Rounding weighs more on a second difference than on a first, so its span is longer. Across a kink it falls as the span
# is doubled, by `kink_ratio` at least, and is not negligible.
CURVATURE = Rule(span_per_root_of_step=2, longest_span=0.7, kink_ratio=1.5, negligible=0.05)
