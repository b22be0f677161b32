"""These pure functions turn stored results into further results. The figures and the report only present them."""
