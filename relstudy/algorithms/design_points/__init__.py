"""A design point is where the limit state comes locally nearest to the origin of standard normal space.

The far side of the limit state is the one that the origin is not on. No search reads a cell's stream, so all cells of
one problem share the same model calls.
"""
