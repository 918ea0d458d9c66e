"""The guards that serve both with and without a cap."""
