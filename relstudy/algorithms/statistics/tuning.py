"""These are the tuned numbers of the statistics method."""

from relstudy.algorithms import Rule

# ---- Sampling

# The samples are dealt to so many independently scrambled sequences, whose scatter gives the intervals. More would
# lose the evenness of each. The number divides the size of every block.
SEQUENCES = 10
# The first block has so many samples, after which a broken model stops the cell.
FIRST_BLOCK = 20
# Formulas are so quick that a block's own cost counts. So their blocks start only at these samples until they are full.
FORMULA_STARTS = (1000, 5000, 10_000, 20_000, 50_000)
# Beyond so many latent variables Sobol' points are no more even than random ones, which cost less.
EVEN_VARIABLES = 256
# Where a batch is small, a block still has so many samples, or its row would be larger than its values.
LEAST_BLOCK = Rule(of_a_source=100, of_formulas=2000)
# A model that takes one sample at a time is asked for so many calls at once, which then run side by side.
CALLS_AT_ONCE = 2000
# The rows of one round hold about so many numbers, which keeps memory flat.
ROUND_NUMBERS = 2**19

# ---- Quantiles and the histogram

# A block of m samples keeps `per_root` √m of them, which adds 5% to the variance of a quantile, unless it has only
# `whole` numbers. What is kept is thinned again once it has `pile` numbers, to at least `least` of each output.
SKETCH = Rule(per_root=6, whole=1000, pile=2**18, shrinks=8, least=500)
# The outermost bins of the histogram hold this much probability each, so that a long tail does not squeeze the others.
HISTOGRAM = Rule(bins=40, outermost=0.001)

# ---- Intervals and doubts

# All sequences may miss the same small region, such as a far tail or a sliver beside a jump. So an interval also
# allows for so many more samples like the most extreme one.
UNSEEN = 3
# A tail's index is read from the farthest √n samples, within these bounds.
TAIL = Rule(fewest=20, most=300)
# An output has a heavy tail if its kurtosis is above the exponential distribution's, and either its tail's `index` is
# near 1/2, where the variance becomes infinite, or its variance rests on fewer than so many `effective` samples.
HEAVY = Rule(kurtosis=9, index=0.42, effective=8)
# A few hundred samples of an infinite variance may miss its tail, and then look like those of an exponential output.
# Above this `kurtosis` and `index`, which a normal or a Gumbel output seldom reaches, they cannot tell the two apart.
UNDECIDED = Rule(kurtosis=4.5, index=0.55)
# No interval is trusted with fewer samples than this, or if a discrete variable leaves its usual value less often.
FEWEST = Rule(samples=40, rare_values=5)

# ---- The surrogate

# It takes over if `max_evals` pays for fewer samples than `below`, and makes at most so many `calls`. It needs
# `per_variable` calls for each latent variable, and `least` more.
EMULATING = Rule(below=1000, calls=500, per_variable=2, least=10, variables=100)
# Its calls are spread this much wider than the variables, since a process extrapolates badly.
WIDENING = 1.3
# Its trends are polynomials of these degrees in each variable, and products of those up to the degree `in_pairs`
# if it has at most so many variables as can be `paired`.
TRENDS = Rule(degrees=((1, 3), (4, 8)), in_pairs=4, paired=8)
# Its statistics come from so many `points`, and their errors from so many `paths` of the posterior at `path_points`.
# A real model errs more alike than the process believes, so the paths' errors get a `margin`.
INTEGRATION = Rule(
    points=150_000, least_samples=4000, block=25_000, paths=200, path_points=1500, least_path_samples=40, margin=1.5
)
# It is not trusted if it mispredicts the calls that it has not seen by more than this share of their sd. Sampling then
# takes over, if the calls that are left pay for so many `samples`.
POOR = Rule(error=0.3, samples=100)
# An output has steps if this share of the calls give one value.
TIES = 0.05
