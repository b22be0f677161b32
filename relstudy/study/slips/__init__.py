"""This package finds slips: what is legal in a study, but probably not meant. None of it calls a model's source."""
