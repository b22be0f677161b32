"""Subset simulation reaches failure through levels of nested subsets, which Markov chains fill."""
