"""These modules give the means, spreads, quantiles and Sobol indices of a model's outputs."""
