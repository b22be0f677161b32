"""These searches find the design that meets the target, or the factors that come nearest to it.

A search is a generator, like a plan. It asks for cells and jobs at other values of the parameters, which the journal
keeps, so it resumes by running again from its start.
"""
