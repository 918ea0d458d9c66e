"""How much of the room one move may use."""

import numpy as np

from msafeopt.arrays import Floats, Mask
from msafeopt.model.output import Output
from msafeopt.safety.guards.guard import Guard
from msafeopt.safety.known import Known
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
        passed = np.ones(len(moves.points), dtype=bool)
        for limit in self.known.posterior.limits:
            if (rows := passed & (moves.lengths > 0)).any():
                passed[rows] = keeps_room(self.known, limit, moves.starts[rows], moves.ends[rows])
        return passed


def keeps_room(known: Known, limit: Output, starts: Floats, ends: Floats) -> Mask:
    level, rise, sd = limit.change(starts, ends)
    sds = limit.beta if known.study.safety.beta else ROOM_SDS
    return np.asarray(rise + sds * sd <= ROOM_SHARE * (-level - known.margin(limit)))
