"""The search from a start: what a point is worth, and how the best step is found."""
