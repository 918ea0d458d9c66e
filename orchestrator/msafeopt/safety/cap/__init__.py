"""The safe set of a study with a cap, and the guards that only it has."""
