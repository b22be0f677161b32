"""The pseudo-analytical method follows each simulated wave with a Kalman filter of the linearised system."""
