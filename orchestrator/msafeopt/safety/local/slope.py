"""The slope that the readings have shown."""

from functools import cached_property

import numpy as np

from msafeopt.arrays import Floats, Mask
from msafeopt.safety.guards.guard import Guard
from msafeopt.safety.guards.room import ROOM_SDS
from msafeopt.safety.moves import Moves

SLOPE_FACTOR = 2.0
"""On the mean slope of the readings, since the steepest direction is steeper than the mean."""
EARLY_SLOPE_FACTOR, EARLY_DECAY = 4.0, 0.85
"""Added to it at first, and less with each result: a few noisy probes can read flat by chance."""


class Slope(Guard):
    def passes(self, moves: Moves) -> Mask:
        """A move keeps each limit even if the output changes as fast as readings have.

        Without this, noise hides a steep slope from the model while the results lie close together.
        """
        passed = np.ones(len(moves.points), dtype=bool)
        known = self.known
        since = max(len(known.anchors) - known.space.size, 0)
        early = EARLY_SLOPE_FACTOR * EARLY_DECAY**since
        if not known.space.continuous:
            # There is no shorter move than a level, so the study would end at its start.
            early = 0
        for trace, slope in zip(known.traces, self._slopes, strict=True):
            swing, room = slope * moves.lengths, -trace.means[moves.anchors]
            kept = (SLOPE_FACTOR + early) * swing <= room
            usual = SLOPE_FACTOR * swing <= room
            drifts = trace.limit.name in known.evidence.review.drifts
            if drifts or (usual & ~kept).any():
                _, rise, sd = trace.limit.change(moves.starts, moves.ends)
                # A move that is likely to gain room needs no early care.
                kept |= usual & (rise + sd < 0)
                # A limit that is coming closer must be got away from faster than that.
                kept |= drifts & (rise + ROOM_SDS * sd < 0)
            passed &= kept
        return passed

    @cached_property
    def _slopes(self) -> Floats:
        known = self.known
        extent = np.linalg.norm(np.ptp(known.places, axis=0)) or np.inf
        return np.asarray(np.array([np.ptp(t.readings) for t in known.traces]) / extent)
