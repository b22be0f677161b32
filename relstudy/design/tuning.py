"""These are the tuned numbers of the searches. A design `x` lies in the unit box, and `sd` is the error of a β."""

from relstudy.algorithms import Rule

# Bounds that differ by this factor are searched in the logarithm, in which β is then much straighter.
LOG_FROM = 8.0
# β counts as exact within this, which is the precision of a search for a design point. A solver's rounding raises it,
# by a share of the step of the finite differences. No sampled β is taken to be known better than `least_sd`.
EXACT = Rule(within=1e-4, per_step=0.05, least_sd=2e-4)
# Where a method gives no number, only a side, β is taken to lie this far from the target.
FAR = 4.0
# A rough estimate stops at this c.o.v. Monte Carlo draws what gives so many failures at the target, and `auto` needs so
# many calls to explore in full. Subset simulation takes so many samples, down to this share of the target's pf.
ROUGH = Rule(cov=0.25, failures=40, calls=30_000, level_samples=1000, share_of_pf=0.01, within=0.15)
# A mode that is far from governing must not use up all samples of Monte Carlo. It gets this multiple of what the
# target's pf would need.
MODE_SAMPLES = 4
# Steps and tolerances refer to the bounds' width, or to this multiple of the parameter's value where the bounds are far
# wider than that, but never to less than this share of the width.
SCALE = Rule(of_the_value=3.0, least=1e-3)

# ---- One parameter

# The tangent planes guide a sampling method among up to so many variables, if so many gradients are within half of
# `max_evals`. A plane is turned until what its turn leaves out is this share of its distance from the target.
PLANES = Rule(variables=300, gradients=25, turns=8, share=0.2)
# A survey has so many points, and more where they cost little beside an estimate. Single calls probe each gap at so
# many places. If it finds no crossing, it follows its extreme for so many steps.
SURVEY = Rule(points=5, cheap_points=9, cheap_from_gradients=100, probes=2, towards_extreme=5)
# The guide's root is wanted to this much of β if a sampled estimate will correct it, or to this share of the tolerance.
GUIDED = Rule(within=2e-3, share=0.2)
# A flank lies `sure` sd or more from the target, and is aimed at `aim` sd. Only flanks that are `near` show the slope
# at the root, and one may be as `far` as this much of β, over which a parabola still follows the curve.
FLANKS = Rule(sure=2.5, aim=6.0, near=15.0, far=0.5)
# The method is run at most so often for one root. A bracket this narrow holds a jump, unless β changes little in it.
ROOT = Rule(estimates=40, narrowest=1e-6, narrowest_if_sampled=2e-5, least_jump=0.02)
# Under records a root is wanted to this much of β, which is well within their scatter. Where β moves in steps, it is
# wanted to this share of the parameter's scale. An end that no estimate shows is looked for so many more times.
OVER_RECORDS = Rule(within=0.02, narrowest=1e-3, looks=3)

# ---- Several parameters

# The start is the best of so many designs for each parameter, and up to so many starts are tried.
STARTS = Rule(per_parameter=2, most=3)
# Central differences of an approximate β take this step, or a longer one where a solver rounds.
DIFFERENCES = Rule(step=1e-3, with_a_source=1e-2)
# A design is feasible within this much of β. Where one is not even `nearly` so, β is raised first.
FEASIBLE = Rule(within=2e-3, nearly=0.2)
# A star of estimates changes β by this multiple of √sd along each axis, so that both the noise and the bias of its
# slopes fall with sd. Without a guide it gives curvatures too, which need a wider one.
STAR = Rule(per_root_of_sd=2.5, unguided=2.0, shortest=1e-7, longest=0.15)
# The model is trusted within `inner` steps of the star's centre, and looked at within `outer` for a better design. Only
# indices within `near` of the target are modelled. There are at most so many stars.
REGION = Rule(inner=1.25, outer=3.0, near=1.5, stars=20)
# A fresh estimate refutes the model if it lies so many sd from it.
REFUTED = 3.3
# A combination of factors is not determined if it changes β by less than this share of what the weightiest does. A
# factor takes part in it with a weight above `part`.
UNDETERMINED = Rule(share=1e-3, part=0.05)

# ---- With a surrogate

# One parameter is surveyed at so many designs. Up to so many `rounds` of calls follow the answer, until its β is
# `known` to this sd, and during the first `surveys` of them a lost search looks over the whole bounds again. Between
# two rounds it makes at most so many `moves`, on stars whose steps change β by `step` and which share so many samples.
# An audit holds for designs whose β is this near to the audited one's, and there are at most so many audits. A search
# that finds no answer makes a round of calls at each surveyed design, and takes so many `second_looks`.
ON_A_SURROGATE = Rule(
    survey=7,
    rounds=15,
    known=0.05,
    surveys=3,
    moves=8,
    step=0.3,
    samples=3000,
    precise_samples=40_000,
    audit_holds=0.15,
    audits=4,
    second_looks=2,
)
