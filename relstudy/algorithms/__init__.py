"""The methods share these algorithms. Each has a revision in `revisions.py`.

An algorithm keeps its tuned numbers in one place: its `tuning.py`, or the top of its only file. A `Rule` there gathers
the numbers of one rule, under a comment that gives its reason.
"""

from types import SimpleNamespace


class Rule(SimpleNamespace):
    """A rule holds the tuned numbers of one decision, by name."""
