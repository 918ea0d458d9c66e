"""Measures: outputs that are worked out from the series of a trial.

`definition` is the study's key, and loads no NumPy. `response` and `kinds` are the arithmetic, on
sound curves. `recording`, `flaws` and `noise` make such curves of what a rig logged. `values` gives
one measure of it, and `taking` all of a trial's.
"""
