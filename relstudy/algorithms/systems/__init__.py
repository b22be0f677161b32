"""A system's modes are replaced by planes `alpha·u ≥ beta`, which give its probability and its likely cut sets."""
