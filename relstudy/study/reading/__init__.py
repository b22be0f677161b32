"""This package turns the files that users write into plain tables. It knows nothing of what the tables mean."""
