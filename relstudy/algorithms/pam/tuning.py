"""These are the tuned numbers of the pseudo-analytical method. The kernels hold only those of their quadratures."""

from relstudy.algorithms import Rule

# The pilot compares so many waves with so many plain samples. A threshold can judge if so many of those lie on either
# side. If none can, it judges by the levels with these numbers of failures.
PILOT = Rule(waves=100, samples=1000, fewest_failures=5, fallback_failures=(100, 30, 10))
# By default the filter sees every state with this variance, which is nearly exact. A standard deviation below
# `resolution` times a state's peak would drown in rounding errors.
FILTER = Rule(observation_variance=1e-10, resolution=1e-6)
# A nonlinear term that reads so many states is averaged over so many Gauss–Hermite points along each.
POINTS_PER_AXIS = {1: 32, 2: 12, 3: 6, 4: 4}
# With fewer effective waves than this, the estimate may be far too low.
FEW_WAVES = 10
# A block has at most so many waves, whose laws then stay in the processor's cache, and so many numbers in their paths.
BLOCK = Rule(waves=500, path_numbers=2**22)
# A wave costs about so many model calls. One on its own has no others to share the work of a time step.
COST = Rule(wave=30, lone_wave=3000)
