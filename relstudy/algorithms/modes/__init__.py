"""A model's formulas show ways to fail that the values of `g` do not lead to. These are its internal modes.

Each argument of a `min` that decides `g` is one. So is each branch that ordinary samples seldom take: it fails where
the formula takes that branch, and `g` as the branch gives it is at most 0. Every mode is a part of the failure domain.
"""
