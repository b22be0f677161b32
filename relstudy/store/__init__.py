"""The journal, which is the truth, and the zarr store, which is a view of it."""
