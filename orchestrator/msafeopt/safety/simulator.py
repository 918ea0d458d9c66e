"""In a simulator nothing can be hurt, so every point may be tried."""

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Mask
from msafeopt.model.repeats import repeats_differ
from msafeopt.safety.known import Known
from msafeopt.safety.probes import Probe
from msafeopt.safety.start import StartSafeSet
from msafeopt.study.space import SAME

SDS = 2.0
"""Of the model's doubt, kept clear of a limit. Else a lucky reading would be recommended."""


class OpenSafeSet(StartSafeSet):
    """Everything `passes`. What `holds`, and so may be recommended, is what keeps the limits."""

    @property
    def is_local(self) -> bool:
        return False

    @property
    def ready(self) -> bool:
        return True

    @property
    def probes(self) -> list[Probe]:
        return []

    def passes(self, points: Floats) -> Mask:
        return np.ones(len(points), dtype=bool)

    def ruled_out(self, points: Floats) -> Mask:
        return np.zeros(len(points), dtype=bool)

    def holds(self, points: Floats) -> Mask:
        """By its reading where it has been tried and there is no noise, and else by the models."""
        known = self.known
        evidence, kept = known.evidence, np.full(len(points), known.evidence.safe.any())
        if not len(evidence):
            return self.vouched(points)
        apart = cdist(points, evidence.points, "chebyshev") < SAME
        poor = ~evidence.safe | (known.rings > 0)
        tried, broken = apart.any(axis=1), apart[:, poor].any(axis=1)
        unsure = ~tried | noisy(known)
        for limit in known.posterior.limits:
            if (asked := kept & unsure).any():
                mean, sd, _ = limit.predict(points[asked])
                kept[asked] = mean + SDS * sd <= limit.limit
        return np.asarray((kept | self.vouched(points)) & ~broken)

    def origins(self, points: Floats) -> Floats:
        tried = np.vstack([np.zeros(points.shape[1]), self.known.evidence.points])
        apart = cdist(self.known.metric(points), self.known.metric(tried))
        return np.asarray(tried[apart.argmin(axis=1)])


def noisy(known: Known) -> bool:
    """Whether noise is declared, or a repeat has shown it. A fit would take a cliff for noise."""
    evidence = known.evidence
    differ = (repeats_differ(evidence, column) for column in range(len(evidence.columns)))
    return any(known.study.model.noise.values()) or any(differ)
