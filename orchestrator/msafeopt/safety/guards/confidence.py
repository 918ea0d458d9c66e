"""The model's upper bound."""

import numpy as np

from msafeopt.arrays import Floats, Mask
from msafeopt.model.surrogate import Output
from msafeopt.safety import constants
from msafeopt.safety.guards.guard import Guard
from msafeopt.safety.known import Known
from msafeopt.safety.moves import Moves


class Confidence(Guard):
    def passes(self, moves: Moves) -> Mask:
        """Each output's upper confidence bound keeps its limit. This is the paper's certificate.

        With no cap it is asked only of an anchor itself: for a move, `Room` asks more.
        """
        passed = np.ones(len(moves.points), dtype=bool)
        asked = passed.copy()
        if self.cap is None and self.known.study.model.kind == "guarded":
            asked = moves.lengths == 0
        for limit in self.known.posterior.limits:
            if (rows := asked & passed).any():
                passed[rows] = upper(self.known, limit, moves.points[rows]) <= limit.limit
        return passed

    def passes_under(self, points: Floats) -> Mask:
        passed = super().passes_under(points)
        for limit in self.known.unordered:
            passed &= upper(self.known, limit, points) <= limit.limit
        return passed


def upper(known: Known, limit: Output, points: Floats) -> Floats:
    """The worst reading expected."""
    mean, sd, _ = limit.predict(points)
    return mean + width(known, limit, points, sd)


def width(known: Known, limit: Output, points: Floats, sd: Floats) -> Floats:
    """From a limited output's mean to the worst reading expected."""
    study = known.study
    if study.model.kind == "plain":
        return limit.beta * sd
    beta = limit.beta if study.safety.beta else known.sds(limit, constants.CONFIDENCE_SDS)
    # More parameters give more places for a kink, and a reading past its bound has met one.
    kinks = np.clip(constants.KINK_PER_PARAMETER * known.space.size, *constants.KINKS)
    kinks += constants.KINK_PER_SURPRISE * min(int(known.evidence.surprised.sum()), 2)
    # An anchor is asked less than a new point, or a refit would often leave none to recommend.
    new = ~known.are_anchors(points)
    noise = np.where(new, constants.NOISE_SDS, constants.ANCHOR_NOISE_SDS) * limit.noise_at_limit
    return np.asarray(np.sqrt((beta * sd) ** 2 + (study.capped & new) * kinks * sd + noise**2))
