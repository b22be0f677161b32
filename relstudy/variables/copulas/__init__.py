"""A copula joins variables by Kendall's τ and a family, which says in which corners they are tied most closely.

Each is Rosenblatt's transform between normals: the first variable's score is its latent variable, and each later one is
the quantile of its distribution given those before it.
"""
