"""These are the tuned numbers by which a system of planes is integrated."""

from relstudy.algorithms import Rule

# A system that splits into at most so many disjoint intersections is summed over them, at some milliseconds each.
MOST_PATHS = 64
# Candidates for the likeliest cut sets are ranked on so few points of integration.
ROUGH_POINTS = 64
# Levels of so many particles lead to the failures. Each keeps this share, and moves it so many times. They give up
# after so many levels, at a probability of about 1e-100.
PARTICLES = Rule(count=2000, kept=0.2, moves=6, acceptance=0.35, most_levels=150)
# Unit normals are fitted to the failures: at most so many, in so many sweeps. Those nearer than `apart` become one.
CENTRES = Rule(most=12, sweeps=8, apart=0.7)
# An error of integration above this share of pf is named in the message.
NOTABLE_ERROR = 0.02
