"""This package keeps the journal, which is the record of all results, and the zarr store, which is a view of it."""

NAME = "results.zarr"
JOURNAL = "relstudy.journal"
