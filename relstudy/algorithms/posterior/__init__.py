"""Particles go from the prior to the posterior, and on to failure, and densities are fitted to them on the way."""
