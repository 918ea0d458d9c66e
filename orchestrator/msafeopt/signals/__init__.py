"""From the series that a trial logged to its measures.

`response` and `kinds` are the arithmetic, on sound curves. `recording`, `flaws` and `noise` make
such curves of what a rig logged. `values` gives one measure of it, and `taking` all of a trial's.
"""
