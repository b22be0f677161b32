"""Given evidence, Gaussian processes stand in for the limit state, and for what the evidence reads of the model.

`learning` has the loop of calls, and `thinking` the job that runs between two rounds.
"""
