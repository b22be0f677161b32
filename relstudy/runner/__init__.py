"""Drives every cell's plan and records its results."""
