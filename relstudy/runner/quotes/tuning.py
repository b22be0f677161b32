"""These are the tuned numbers of the quotes. `python -m benchmarks.quotes` measures how often they hold."""

from relstudy.algorithms import Rule
from relstudy.runner.quotes.ranges import Span

# ---- The usual costs. A low end is that of a plane, and a high end leaves out up to one problem in ten.

# Before any call, `pf` is taken to lie in this range.
USUAL_PF = Span(3e-8, 3e-2)
# A method of the user's own states one number of calls, and is taken to be this good.
OWN_METHOD = Span(0.5, 2)
# Over time the calls depend on how many anchors the curve needs, and on its first year.
OVER_TIME = Span(0.2, 5)
# FORM takes so many calls, and so many for each variable. Central differences double a gradient's calls, and a solver
# that rounds may need them. Switches in the formulas add searches. The sampling methods search more thoroughly.
SEARCH = Rule(
    calls=Span(1, 60),
    choosing_the_step=7,
    per_variable=Span(4, 28),
    if_central=Span(1.6, 2),
    of_a_solver=Span(1, 2),
    switches=Span(0, 70),
    switches_per_variable=Span(0, 70),
    thorough=Span(1.5, 2.2),
)
# SORM measures the curvatures at so many design points.
CURVED_POINTS = Span(1, 2.2)
# The search for hidden regions sends scouts. Behind a source it may find a region, which costs far more. Chains
# under a `shift` leave more regions for it to find.
CROSS_CHECK = Rule(scouts=Span(100, 600), region=Span(0, 3000), region_per_variable=Span(0, 350), shifted=3)
# One sample has this relative variance, which decides how many reach a `target_cov`. That of a direction grows with
# each variable. A run stops only at a checkpoint, so it overshoots.
VARIANCE = Rule(
    weighted=Span(2, 15), line=Span(0, 15), direction=Span(1.4, 3.5), wave=Span(1, 300), overshoot=Span(0.8, 1.6)
)
# A ray costs this share of its nominal calls. Among `many_variables`, few rays meet failure, and the search is often
# repeated on a finer grid. A sample of `line` has a line for each design point, and switches
# make more of those.
RAYS = Rule(direction=Span(0.77, 1.2), many_variables=10, refined=Span(1, 2.8), line=Span(0.7, 3.6), modes=Span(1, 6))
# `subset` and `directional` check themselves against the modes of formulas with switches, by so many samples.
MODE_CHECK = Span(0, 1000)
# Training a density takes so many rounds, and more calls for each of the first variables, which add regions.
TRAINING = Rule(rounds=Span(1.5, 9), per_decade=Span(1, 1.4), per_variable=Span(0, 1700), variables=60)
# Subset simulation to a target costs this multiple of its textbook cost: in `auto`, and where runs size each other. In
# `subset`, a run that is not trusted is followed by larger ones until the budget ends.
LEVELS_TO_TARGET = Rule(auto=Span(0.9, 1.7), subset=Span(0.7, 18))
# Where max_evals ends a run, it has spent this share of them.
SPENT = Span(0.7, 1)
# The surrogate of a plane takes so many calls, and so many for each variable.
SURROGATE = Rule(calls=12, per_variable=1.5)
# With so many variables a model may have more failure regions than a density covers. A dynamic model then has.
MANY_REGIONS_FROM = 100
# A survey that cannot list the discrete states samples them. So many states get a search, and so many strata a run.
STATES = Rule(sampled=Span(12_000, 60_000), searched=Span(1, 5), strata=Span(1, 2.5))

# ---- Real calls

# Work is counted, not timed. These are about the seconds that a job takes, a number in a sample, and a state's time
# step. A dynamic model takes as long for a few samples as for `lanes` of them.
WORK = Rule(job=5e-4, number=4e-8, numbers_per_call=10, time_step=5e-9, lanes=32)
# All pilots may take so much work, and all rehearsals so much.
ALLOWED = Rule(pilots=1.0, rehearsals=1.5)
# A pilot is a short run of subset simulation. Its log pf is good to `error` times the root of its levels. It may miss
# a hidden failure, whose probability is taken to be up to `hidden`. Where it ends short, pf may be as low as `least`.
PILOT_RUN = Rule(samples=200, p0=0.1, levels=9, error=0.6, hidden=1e-3, least=1e-16)
# So many cells of a method stand for all. None is rehearsed whose ends are within the ratio `narrow`. Another processor
# rounds differently, so a rehearsed cost gets a margin. From `enough` rehearsed cells on, they narrow the others. One
# that was cut short may cost this multiple of what it had spent.
REHEARSAL = Rule(cells=32, narrow=1.25, margin=Span(0.9, 1.1), enough=3, if_cut=Span(1, 3))
# A search for a design takes these multiples of its usual number of estimates.
A_SEARCH = Span(0.4, 2.5)
# Given evidence, the routes to the posterior and to failure take more or fewer stages than a method expects.
GIVEN_EVIDENCE = Span(0.6, 3)
