"""This package holds recorded ground motions, their spectra, and the scaled set of them that shakes a model."""
