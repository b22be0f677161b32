"""This package reads and checks a study, and expands it into cells."""
