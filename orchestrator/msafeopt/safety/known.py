"""What is known: the user's word, the results that were safe, and those that were not.

An *anchor* is a result that kept every limit. *Room* is how far an output is from its limit. In
the model's units the limit is 0, and the most room that any reading has shown is 1.
"""

from functools import cached_property

import numpy as np

from msafeopt.arrays import Floats, Mask
from msafeopt.model.evidence import Evidence
from msafeopt.model.ruler import Ruler
from msafeopt.model.surrogate import Output, Posterior
from msafeopt.safety import constants
from msafeopt.study import Study
from msafeopt.study.space import Space


class Known:
    """Finished trials only: one that is still running may yet turn out badly."""

    def __init__(
        self, study: Study, space: Space, evidence: Evidence, ruler: Ruler, posterior: Posterior
    ) -> None:
        self.study, self.space, self.evidence = study, space, evidence
        self.ruler, self.posterior = ruler, posterior
        self.rows = self.posterior.rows[evidence.safe[self.posterior.rows]]
        """Which results are anchors."""
        self.anchors = evidence.points[self.rows]
        self.violations = evidence.points[evidence.violated]

    @cached_property
    def places(self) -> Floats:
        """The anchors on the ruler."""
        return self.ruler(self.anchors)

    @cached_property
    def sideways(self) -> slice:
        """The features in which a move is sideways: all parameters but a cap."""
        return slice(int(self.study.capped), int((self.space.owners < self.space.size).sum()))

    @cached_property
    def extent(self) -> float:
        """How far the anchors have spread."""
        return float(np.linalg.norm(np.ptp(self.places[:, self.sideways], axis=0)))

    def margin(self, limit: Output) -> float:
        """The room that no trial may use, since a noisy reading over the limit counts too."""
        noise = min(constants.NOISE_SDS * limit.noise, constants.MOST_MARGIN)
        return max(noise, constants.KEPT_ROOM)

    def vouched(self, points: Floats) -> Mask:
        """The points that the user says are safe: the safe end, or else the seeds."""
        vouched = (points[:, 0] == 0) & trusts_safe_end(self.study, self.evidence)
        for seed in self._seeds:
            offsets = np.nan_to_num(points - seed)
            if self.study.capped:
                offsets[:, 0] = np.maximum(offsets[:, 0], 0)
            vouched |= (np.abs(offsets) < 1e-9).all(axis=1)
        return vouched

    @cached_property
    def _seeds(self) -> Floats:
        return seed_points(self.study, self.space)


def trusts_safe_end(study: Study, evidence: Evidence) -> bool:
    """The safe end is taken for safe unless the user gave seeds, or it has broken a limit."""
    if study.seeds:
        return False
    return study.model.kind == "plain" or not (evidence.points[evidence.violated, 0] == 0).any()


def seed_points(study: Study, space: Space) -> Floats:
    """(seeds, axes). A context that a seed leaves open is NaN."""
    axes = list(zip(space.names, space.axes, strict=True))
    rows = [[a.encode(seed[n]) if n in seed else np.nan for n, a in axes] for seed in study.seeds]
    return np.array(rows).reshape(-1, len(axes))
