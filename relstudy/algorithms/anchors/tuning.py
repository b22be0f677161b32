"""These are the tuned numbers by which anchors are placed, and their proposals learned and joined."""

from relstudy.algorithms import Rule

# ---- Anchors

# Scouts are drawn with these standard deviations, to meet failures up to β = 9 in any period. Each anchor's proposal
# then adds so many samples. All of those, evaluated in every period, take at most this share of the calls.
SURVEY = Rule(scouts=2000, sds=(1.0, 1.7, 2.5, 3.5), per_anchor=300, share=0.1, fewest=40)
# An anchor vouches for a period whose failures are among its own, if it fails at most `gap` times as often. A mode that
# matters in that period could otherwise be too rare in the anchor to be learned. Once there are `most` anchors, a
# period is doubted if this share of its failures is left without one.
ANCHORS = Rule(gap=20, most=30, left_over=0.05)
# Among so few variables, a scout is passed over if all that lies as far out has less than this share of a period's pf.
REMOTE = Rule(variables=10, share=1e-3)
# The anchors get this `share` of the calls. Each takes at most the calls left divided by `one_in`, and needs at least
# `fewest`. Its proposal is trained for this `cov`.
LEARNING = Rule(share=0.6, one_in=3, fewest=1000, cov=0.05)
# Plain samples serve as the proposal where failure is as common as this.
COMMON = 0.1
# A stratum's share follows this power of what it adds to pf. One that adds less than this share is left out. Its
# failures are taken from so many samples.
STATES = Rule(power=0.6, negligible=1e-3, samples=600)

# ---- The proposal for all periods

# These shares go to plain samples, which bound the weights and count the survivors, and to the scouts' densities. With
# evidence the plain ones give the denominator too.
DEFENSIVE = Rule(plain=0.1, wide=0.05, given_evidence=0.3)
# The first failure in a period may lie elsewhere than its failures at large. So while one sample's relative variance is
# above `enough`, up to so many rounds fit a new part to the first failures, which gets this share. A
# round takes at most this share of the calls, and the first draws a share of scouts. A fit needs so many points.
REFITTING = Rule(rounds=4, samples=3000, wide=0.4, enough=30.0, share=0.5, calls=0.05, fewest=200, points=10)
# A quote expects so many anchors, and one sample of this relative variance.
USUAL = Rule(anchors=4, variance=25)

# ---- With few calls

ON_A_SURROGATE = Rule(
    # A slow model gets a surrogate if max_evals is below this share of the calls that sampling usually takes.
    share_of_usual=0.25,
    # The surrogate is refined at so many anchors at first, and at one more in each further attempt.
    anchors=4,
    attempts=3,
    # Histories are drawn on it in blocks of this size, and take at most so many predictions in all.
    batch=1000,
    predictions=750_000,
    # The surrogate and the sampling of its histories each aim at this share of the target, since their errors add.
    share_of_cov=0.6,
    # One real history tests the periods between the anchors, unless it takes more than this share of the calls.
    share_to_try=0.4,
    # That history refutes the surrogate if a prediction is off by so many of its standard deviations, and also by this
    # share of the margin at the medians.
    surprise=5.0,
    of_the_margin=0.03,
    # In that history every variable lies at least so many standard deviations from its median.
    off_the_median=0.5,
)
