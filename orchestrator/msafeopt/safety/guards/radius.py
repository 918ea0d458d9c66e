"""What the guards that only shorten a sideways move have in common."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.safety import constants
from msafeopt.safety.guards.guard import Guard
from msafeopt.safety.known import ByAnchor
from msafeopt.safety.moves import Moves


class Radius(Guard):
    """Gives each anchor a radius.

    A move to the next level of one parameter cannot be shortened, so it is left to other guards.
    """

    @abstractmethod
    def radii(self, anchors: Ints) -> Floats:
        """For each of these anchors, on the ruler."""

    def passes(self, moves: Moves) -> Mask:
        radii, moved = np.zeros(len(moves.points)), moves.spans > 0
        radii[moved] = self._radii.work_out(moves.anchors[moved])
        passed = moves.spans <= radii
        return passed | (
            moves.one_level & (moves.spans <= constants.LONGEST_REACH) & (moves.rests <= radii)
        )

    @cached_property
    def _radii(self) -> ByAnchor:
        return ByAnchor(self.known, self.radii)

    def reach(self, anchors: Ints, shares: list[Floats] | float = 1.0) -> Floats:
        """The usual radius, or a share of it for each limit. It shrinks as room runs out."""
        rooms = np.array([np.clip(-t.means[anchors], 0.01, 1) for t in self.known.traces])
        return np.asarray(self._longest() * (rooms**constants.ROOM_POWER * shares).min(axis=0))

    def _longest(self) -> float:
        """With no cap, steps are no longer than the budget needs: short ones see a cliff."""
        study = self.known.study
        if study.capped:
            return constants.LONGEST_REACH
        needed = constants.JOURNEY * len(study.parameters) * study.workers / study.budget
        return min(max(needed, constants.CALM_REACH), constants.LONGEST_REACH)
