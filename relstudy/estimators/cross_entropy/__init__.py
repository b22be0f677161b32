"""Importance sampling from a density that is learned from the model's failures."""

from relstudy.estimators.cross_entropy.method import CrossEntropy

__all__ = ["CrossEntropy"]
