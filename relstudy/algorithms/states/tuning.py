"""These are the tuned numbers by which discrete states are surveyed."""

from relstudy.algorithms import Rule

# Variables are conditioned on as long as their entropy, in nats, stays within `entropy`. Beyond that no few states
# stand out, and they act like continuous ones, so only those below `rare` are taken. Correlated discrete variables are
# tabulated together, up to so many joint states. A count with an entropy above `fine` has steps too small to matter. A
# variable that is passed over casts doubt if it leaves its likeliest value less often than ordinary samples would see.
CONDITIONED = Rule(entropy=25.0, rare=0.3, most_variables=1000, joint_states=512, fine=5.5, seen=1e-3)
# A state is known by g at the medians and at pairs of opposite points, of these standard deviations. They reach into
# the tails, where a state may first show. Many states get only every other pair.
PROBES = Rule(sds=(1.0, 2.5, 2.0, 3.0, 3.5, 3.5), many_states=1000)
# States are listed in waves that double, until what is left is this share of pf, or the list is that long.
LISTING = Rule(first=4, left_out=0.002, most=1024)
# So many kinds of state get a pilot analysis each. After those, one state stands for all whose rough β lies in a band
# of this width, within these ends. A state below this share of pf needs none.
PILOTS = Rule(kinds=12, band=0.75, lowest=-3.0, highest=14.0, negligible=1e-4)
# FORM and SORM go on to analyse the kinds of state that matter most, until the others hold this share of pf.
ANALYSED = Rule(most=100, interpolated=0.01)

# ---- Sampling the states that the list leaves out

# The defensive parts take each variable off its likeliest value with one of these probabilities, or among many so that
# about so many are off. The other values are then drawn by this power of their probabilities.
LADDER = Rule(counts=(3, 8), shares=(0.1, 0.25, 0.5, 0.75, 0.93), power=0.5)
# Of so many states with many rare values, the worst few each climb to a cut set. The search ends after so many rounds
# that gave none with this share of pf.
CUT_SETS = Rule(draws=150, climbs=12, patience=3, matters=5e-4, most=400)
TRAINING = Rule(rounds=3, states=400)
# A proposal gives these shares to the product fitted to the failures, and to the cut sets. In the fit each variable
# leans towards the others' mean, by at least `smoothing`, or as if so many more of its rare values had been seen.
PROPOSAL = Rule(fitted=0.5, cut_sets=0.3, smoothing=0.1, imagined=5)
# The sample grows until its error is this share of the target, or of the default one.
SAMPLE = Rule(first=500, most=64_000, share_of_target=0.5, default_target=0.05)
