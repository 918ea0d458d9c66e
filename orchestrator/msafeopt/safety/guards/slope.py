"""The slope that the readings have shown."""

from functools import cached_property

import numpy as np

from msafeopt.arrays import Floats, Mask
from msafeopt.safety import constants
from msafeopt.safety.guards.guard import Guard
from msafeopt.safety.moves import Moves


class Slope(Guard):
    def passes(self, moves: Moves) -> Mask:
        """With no cap, a move keeps each limit even if the output changes as fast as readings have.

        Without this, noise hides a steep slope from the model while the results lie close together.
        """
        passed = np.ones(len(moves.points), dtype=bool)
        if self.cap is None:
            for trace, slope in zip(self.known.traces, self._slopes, strict=True):
                kept = slope * moves.lengths <= -trace.means[moves.anchors]
                if trace.limit.name in self.known.evidence.review.drifts:
                    # A limit that is coming closer must be got away from faster than that.
                    _, rise, sd = trace.limit.change(moves.starts, moves.ends)
                    kept |= rise + constants.ROOM_SDS * sd < 0
                passed &= kept
        return passed

    @cached_property
    def _slopes(self) -> Floats:
        known = self.known
        extent = np.linalg.norm(np.ptp(known.places, axis=0)) or np.inf
        return (
            constants.SLOPE_FACTOR * np.array([np.ptp(t.readings) for t in known.traces]) / extent
        )
