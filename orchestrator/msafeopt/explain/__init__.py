"""The recommendation, predictions, what is left to gain, and why a search is stuck."""
