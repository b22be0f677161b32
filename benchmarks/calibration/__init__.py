"""Do the intervals hold the truth? Every sampling method on every known problem, beside OpenTURNS."""
