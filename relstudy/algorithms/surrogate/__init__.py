"""Active learning: Gaussian processes stand in for the model, and choose the calls that improve them most.

The idea is that of Echard, Gayton and Lemaire (2011); Moustapha, Marelli and Sudret (2022) review the field. `learning`
has the loop of calls, and `refinement` the job that thinks between two rounds. Inside this package a point is a row,
as in the literature on Gaussian processes.
"""
