"""A random field is a vector with one component at each place, whose normal scores are correlated by their distance."""
