"""These steps follow a problem through the periods of its timeline, and give a curve of failure probabilities."""
