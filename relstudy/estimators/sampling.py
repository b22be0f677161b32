"""This released import path stays for users' own methods. The code is in `algorithms.sampling`."""

from relstudy.algorithms.sampling import HISTORY, Averaging, Random, Sampled, Sampling, against_target, sample

__all__ = ["HISTORY", "Averaging", "Random", "Sampled", "Sampling", "against_target", "sample"]
