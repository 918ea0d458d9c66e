"""Which points may be tried, and nothing else.

A point is *certified* if the user vouches for it, or if the move to it from a safe result passes
the one test in `certificate.py`. That is a prediction, not a proof. `cap/` holds what a cap adds.
"""
