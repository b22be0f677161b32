"""Directional simulation searches rays from the origin, in random directions or in an even set of them."""
