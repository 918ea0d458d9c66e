"""The search from a start: candidates around the best results, and how one is chosen."""
