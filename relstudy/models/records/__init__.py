"""Recorded ground motions: their spectra, and the set that shakes a model."""
