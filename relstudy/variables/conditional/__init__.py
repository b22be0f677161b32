"""A conditional variable has parameters that are formulas of other variables, its parents."""
