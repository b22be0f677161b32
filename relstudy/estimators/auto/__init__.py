"""The method that chooses for the user."""

from relstudy.estimators.auto.method import Auto

__all__ = ["Auto"]
