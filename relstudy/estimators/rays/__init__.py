"""What directional simulation and line sampling share: the search along rays, and the estimate from their results."""
