"""In a simulator nothing can be hurt, so every point may be tried."""

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Mask
from msafeopt.safety.guards.confidence import Bound
from msafeopt.safety.known import Known
from msafeopt.safety.local.probes import Probe
from msafeopt.safety.local.safe_set import LocalSafeSet


class OpenSafeSet(LocalSafeSet):
    """Everything `passes`. What `holds`, and so may be recommended, is what keeps the limits."""

    def __init__(self, known: Known) -> None:
        super().__init__(known, Bound(known), guards=[])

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
        apart = cdist(points, evidence.points, "chebyshev") < 1e-12
        tried, broken = apart.any(axis=1), apart[:, ~evidence.safe].any(axis=1)
        for limit in known.posterior.limits:
            asked = kept & (~tried | noisy(known, limit.column))
            if asked.any():
                mean, sd, _ = limit.predict(points[asked])
                kept[asked] = mean + sd * 2 <= limit.limit
        return np.asarray((kept | self.vouched(points)) & ~broken)

    def origins(self, points: Floats) -> Floats:
        tried = np.vstack([np.zeros(points.shape[1]), self.known.evidence.points])
        apart = cdist(self.known.metric(points), self.known.metric(tried))
        return np.asarray(tried[apart.argmin(axis=1)])


def noisy(known: Known, column: int) -> bool:
    """Declared, or shown by a repeat. A fit would take a cliff for noise."""
    evidence = known.evidence
    differ = (np.ptp(evidence.raw[rows, column]) > 0 for rows in evidence.repeats.values())
    return bool(known.study.model.noise.get(evidence.columns[column].output)) or any(differ)
