"""This package presents results as tables, figures and the HTML report."""
