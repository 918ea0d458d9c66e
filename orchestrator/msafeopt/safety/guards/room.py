"""How much of the room one move may use."""

import numpy as np

from msafeopt.arrays import Mask
from msafeopt.safety.guards.guard import Guard
from msafeopt.safety.moves import Moves

ROOM_SHARE = 0.4
"""Of its anchor's room, what one move may use. The rest is for a kink that nothing foretold."""
ROOM_SDS = 3.0
"""Standard deviations on a move's predicted rise, which is a guess in an untried direction."""


class Room(Guard):
    def passes(self, moves: Moves) -> Mask:
        """By the model's worst case, a sideways move uses only part of the room that was left.

        Without this, the search walks right up to a limit, where any kink tips it over.
        """
        known, passed = self.known, np.ones(len(moves.points), dtype=bool)
        for limit in known.posterior.limits:
            if (rows := passed & (moves.lengths > 0)).any():
                level, rise, sd = limit.change(moves.starts[rows], moves.ends[rows])
                sds = limit.beta if known.study.safety.beta else ROOM_SDS
                room = -level - known.margin(limit)
                passed[rows] = rise + sds * sd <= ROOM_SHARE * room
        return passed
