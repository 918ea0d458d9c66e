"""The safe set of a study that begins from a start, and the guards that only it has."""
