"""The upper bound of a limited output by the model of the whole space: the paper's certificate."""

import numpy as np

from msafeopt.arrays import Floats, Mask
from msafeopt.model.output import Output
from msafeopt.safety.known import ANCHOR_NOISE_SDS, NOISE_SDS, Known

CONFIDENCE_SDS = 4.0
"""A fitted kernel is surer than it should be, and the paper's 3 is too few."""
KINKS = 0.25
"""See `GuardedBound`."""


class Bound:
    """The paper's: mean + beta * sd."""

    def __init__(self, known: Known) -> None:
        self.known = known

    def upper(self, limit: Output, points: Floats) -> Floats:
        mean, sd, _ = limit.predict(points)
        return mean + self.width(limit, points, sd)

    def width(self, limit: Output, points: Floats, sd: Floats) -> Floats:
        return limit.beta * sd

    def keeps(self, points: Floats, limits: list[Output] | None = None) -> Mask:
        """Whether the bound keeps each of these limits, or all."""
        passed = np.ones(len(points), dtype=bool)
        for limit in self.known.posterior.limits if limits is None else limits:
            if passed.any():
                passed[passed] = self.upper(limit, points[passed]) <= limit.limit
        return passed


class GuardedBound(Bound):
    """It allows for the worst error so far, for the noise of a reading, and for kinks.

    A smooth model's doubt shrinks too fast beside its results, and a climb to the boundary then
    meets a kink. So the variance at a new point gains a term in proportion to its root.
    """

    def width(self, limit: Output, points: Floats, sd: Floats) -> Floats:
        known, new = self.known, ~self.known.are_anchors(points)
        noise = np.where(new, NOISE_SDS, ANCHOR_NOISE_SDS) * limit.noise_at_limit
        sds = limit.beta if known.study.safety.beta else known.sds(limit, CONFIDENCE_SDS)
        return np.asarray(np.sqrt((sds * sd) ** 2 + new * KINKS * sd + noise**2))
