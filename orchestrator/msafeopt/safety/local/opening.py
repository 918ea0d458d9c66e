"""The first moves from a start."""

import numpy as np

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.safety.guards.guard import Guard
from msafeopt.safety.guards.trust_region import LONGEST, Radius
from msafeopt.safety.local.probes import since_opening
from msafeopt.safety.moves import Moves
from msafeopt.study.space import SAME

PROBE = 0.0005
"""The first moves from a start. Longer ones step over a limit that lies right beside it."""
PROBE_GROWTH = 2.5
"""With each result after the probes. Slower spends the budget; faster meets that limit again."""


class Unsized(Guard):
    def passes(self, moves: Moves) -> Mask:
        """A parameter that is still being probed takes no value beyond those of its probes.

        Without this, it would be moved by steps of a size that nothing has shown yet.
        """
        axes = self.known.posterior.unsized
        tried, values = self.known.anchors[:, axes], moves.points[:, axes]
        return np.asarray(
            ((values >= tried.min(0) - SAME) & (values <= tried.max(0) + SAME)).all(1)
        )


class Opening(Radius):
    def radii(self, anchors: Ints) -> Floats:
        """The first moves are tiny probes: one for each parameter. Then they grow.

        Without this, a start that lies just under a limit is stepped over it. One reading cannot
        show how near a limit is, since the output's scale is not known.
        """
        return np.full(len(anchors), self._radius())

    def passes(self, moves: Moves) -> Mask:
        known = self.known
        if self._radius() < LONGEST and known.space.continuous:
            # A whole level is no probe, and can wait where there are finer moves to make.
            return moves.spans <= self._radius()
        return super().passes(moves)

    def _radius(self) -> float:
        since = since_opening(self.known)
        if since > 20:
            return np.inf
        radius = PROBE * PROBE_GROWTH ** max(since, 0)
        if self.known.curves.guided:
            # A long step may have been taken already.
            places = self.known.places[:, : self.known.space.width]
            radius = max(radius, float(np.linalg.norm(places - places[0], axis=1).max()))
        return float(radius)
