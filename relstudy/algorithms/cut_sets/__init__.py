"""These modules list the likely cut sets of a system, and weigh them by the failures that a method has seen."""
