"""Bayesian updating: the failure probability given evidence is `∫ 1[g ≤ 0]·L·φ du / ∫ L·φ du` for its likelihood L.

`sums` takes both integrals from samples of the prior or of a `density`, which the package `posterior` learns.
"""
