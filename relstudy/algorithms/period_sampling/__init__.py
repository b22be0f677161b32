"""Histories are drawn, plain or from a learned density, and weighed by the evidence."""
