"""Which points may be tried, and nothing else.

A point is *certified* if the user vouches for it, or if the move to it from something seen to be
safe passes every guard. `known.py` holds what is known and `moves.py` what a move is, `cap.py`
what a safe end adds, `guards/` one claim each, and `constants.py` every tuned number.
"""
