"""This package drives every cell's plan, and records its results."""
