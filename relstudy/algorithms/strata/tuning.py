"""These are the tuned numbers by which strata are formed, and a budget is shared among them."""

from relstudy.algorithms import Rule

# With more kinds of state than this, a stratum is a band of β. Those that together hold this share of pf are merged.
STRATA = Rule(most=12, band=0.5, lowest=-1.5, minor=0.01)
# This share of the samples is split evenly, since a pilot may be far off. No stratum aims at a looser c.o.v. than the
# second number, and all aim a little below what seems needed. Then so many may run again.
ALLOCATION = Rule(even=0.4, loosest=0.25, margin=0.9, reruns=4)
# The survey may take this share of max_evals. Each stratum still to run keeps so many calls in reserve, if it can.
CALLS = Rule(survey=0.5, reserve=20_000)
# Where a method meets no failure in a stratum, this run of subset simulation bounds what it may add.
BOUND = Rule(samples=300, levels=20)
# A doubted stratum may add up to so many times the most that anything suggests. If that is within the whole estimate's
# error, or within this share of pf, it widens the interval and the status stays.
IMMATERIAL = Rule(factor=3.0, share=0.1)
