"""The recommendation, predictions, what is left to gain, and why a search is stuck."""

SAMPLE = 256
"""The most points that an answer looks at, where it cannot look at all. It bounds their time."""
LEADING = 8
"""So many of the best results get a closer look."""
