"""The model's upper bound: the worst reading expected."""

import numpy as np

from msafeopt.arrays import Floats, Mask
from msafeopt.model.output import Output
from msafeopt.safety.guards.guard import Guard
from msafeopt.safety.known import ANCHOR_NOISE_SDS, NOISE_SDS, Known
from msafeopt.safety.moves import Moves

CONFIDENCE_SDS = 4.0
"""A fitted kernel is surer than it should be, and the paper's 3 is too few."""


class Bound:
    """The paper's: mean + beta * sd."""

    def __init__(self, known: Known) -> None:
        self.known = known

    def upper(self, limit: Output, points: Floats) -> Floats:
        mean, sd, _ = limit.predict(points)
        return mean + self.width(limit, points, sd)

    def width(self, limit: Output, points: Floats, sd: Floats) -> Floats:
        return limit.beta * sd


class GuardedBound(Bound):
    """It allows for the worst error so far, and for the noise of a reading."""

    def width(self, limit: Output, points: Floats, sd: Floats) -> Floats:
        new = ~self.known.are_anchors(points)
        noise = np.where(new, NOISE_SDS, ANCHOR_NOISE_SDS) * limit.noise_at_limit
        return np.asarray(np.sqrt(self.variance(limit, sd, new) + noise**2))

    def variance(self, limit: Output, sd: Floats, new: Mask) -> Floats:
        given = self.known.study.safety.beta
        return ((limit.beta if given else self.known.sds(limit, CONFIDENCE_SDS)) * sd) ** 2


class Confidence(Guard):
    def __init__(self, bound: Bound) -> None:
        super().__init__(bound.known)
        self._bound = bound

    def passes(self, moves: Moves) -> Mask:
        """Each output's upper bound keeps its limit. This is the paper's certificate."""
        return self.keeps(self.known.posterior.limits, moves.points)

    def keeps(self, limits: list[Output], points: Floats) -> Mask:
        passed = np.ones(len(points), dtype=bool)
        for limit in limits:
            if passed.any():
                passed[passed] = self._bound.upper(limit, points[passed]) <= limit.limit
        return passed


class AnchorConfidence(Confidence):
    def passes(self, moves: Moves) -> Mask:
        """The same, only of a point that is an anchor. Of a move, `Room` asks more."""
        passed = moves.lengths > 0
        passed[~passed] = self.keeps(self.known.posterior.limits, moves.points[~passed])
        return passed
