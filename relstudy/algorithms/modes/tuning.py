"""These are the tuned numbers by which formulas are read and their internal modes searched."""

from relstudy.algorithms import Rule

# The formulas are read at so many ordinary samples, which only have to give each mode's rough scale. So many of their
# `min` and `max` are tried as deciding ones, the outermost first, and their arguments may make so many modes. Discrete
# states are told apart with the switches pinned in so many ways.
READING = Rule(samples=16, most_opened=64, most_modes=20_000, ways_to_pin=8)
# A branch that matters only with others, as in a product of comparisons, is tried among all unusual branches and among
# so many random halves of them. That is done only while such branches are few.
ENABLING = Rule(halves=8, most_branches=100)
# A condition on a count of other conditions is split into the sets that meet it, if no more than so many must be tried.
MOST_SETS_TRIED = 2000
# A branch is hidden if at most this share of the samples meet its comparisons, or if it is an argument of a `min` or a
# `max` that lies so many standard deviations behind.
HIDDEN = Rule(taken=0.2, behind=2.5)
# Hidden branches may fail a design only together. So many combinations are modes too, as long as all of one size fit.
MOST_COMBINATIONS = 120
# A `max` that decides a mode is split into at most so many parts, each on its own scale.
MOST_CONJUNCTS = 12
# So many branches are followed. Each costs an evaluation of the formulas at every sample of a search.
MOST_BRANCHES = 400
# Design points are sought for at most so many modes, which may read so many variables in all. Gradients are not taken
# among more variables than these, the second number being for a model that is more than formulas. Above `sparse_from`
# variables, two gradients show which ones each mode reads.
SEARCHES = Rule(most_modes=500, all_variables=20_000, variables=1000, variables_of_a_source=100, sparse_from=6)
# The search for a branch's design point starts this far beside the origin, which may be a stationary point. If it finds
# none, it starts again that far on the opposite side. Its steps are capped, and halved whenever one undoes this share
# of the one before. It gives up beyond `far`. Its finite differences are longer for a source, which may round its
# outputs.
CORNER = Rule(
    beside=0.3,
    opposite=3.0,
    longest=5.0,
    zigzag=0.5,
    most_steps=30,
    settled=1e-3,
    same=0.4,
    far=15.0,
    step=1e-5,
    step_of_a_source=0.03,
)
# A mode's design point is the whole limit state's if that has not yet failed at this share of its distance.
INSIDE = 0.98
# Values of g are far from linear in a variable with a heavy tail. A mode is measured at these shares of the way from
# its design point to the origin, and is straightened if it departs from a line by more than so many standard
# deviations.
STRAIGHTENED = Rule(at=(0.0, 0.1, 0.25, 0.45, 0.7, 1.0), departure=0.1)
# A mode that does not vary, or has no design point, is put this many standard deviations away.
FAR = 10.0
# A mode of a system that is a formula is scaled as if its design point were at least this far from the origin.
NEAREST_IN_A_GATE = 1e-3
# A mode without a design point is constant if it has one value at so many samples, with this standard deviation.
CONSTANT = Rule(samples=32, sd=3.0)
