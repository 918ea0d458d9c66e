"""From the series that a trial logged to its measures.

`response`, `steps` and `kinds` are the arithmetic, on sound curves. `recording` makes such curves
of what a rig logged: `mending` and `noise` put right what can be known, and `flaws` and `sensors`
refuse what cannot. `values` gives one measure, and `taking` all of a trial's.

`earlier` is what a response is held against, and `cautions` what the user is told of a sound one.
Models get `small_copies`, after `lining_up`. `loops/` gives a feedback loop's margins.
"""
