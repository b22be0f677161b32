"""The method `auto` explores a problem, and chooses the estimator that needs the fewest calls."""
