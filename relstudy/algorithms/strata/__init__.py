"""A sampling method runs once in each stratum of discrete states that act alike, and the estimates are combined."""
