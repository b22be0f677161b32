"""The pseudo-analytical method of Hoshiya and Maruyama."""

from relstudy.estimators.pam.method import Pam

__all__ = ["Pam"]
