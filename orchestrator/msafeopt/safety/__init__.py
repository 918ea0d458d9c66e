"""Which points may be tried, and nothing else.

A point is *certified* if the user vouches for it, or if the move to it from a result that was safe
passes every guard. That is a prediction, not a proof. `guards/` holds the guards of both kinds of
study; `local/` and `cap/` hold what only one kind has. Each keeps its tuned numbers at its top.
"""
