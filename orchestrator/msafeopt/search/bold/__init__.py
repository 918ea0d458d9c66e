"""The bold search, for a simulator: it covers the ranges, and its trials may pass the limits."""
