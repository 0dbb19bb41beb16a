"""The feasible set: candidate points, their limits, and the passes over them."""
