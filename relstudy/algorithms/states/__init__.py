"""Discrete variables are conditioned on, since a method would seldom draw the rare state that switches a failure on.

    pf = Σ P(state)·pf(state)

The states are listed in order of probability, until what is left cannot matter. If they are too many for that, the rest
are represented by a weighted sample. States that act alike form a stratum, and the method runs once in each stratum.
"""
