"""Directional simulation and line sampling share the search along rays, and the estimate from its results."""
