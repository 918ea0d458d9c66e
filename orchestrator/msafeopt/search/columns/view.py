"""One choice: the models that it goes by, and where it looks."""

from functools import cached_property

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.model.presets import seeks_one_best
from msafeopt.safety.cap.safe_set import CappedSafeSet
from msafeopt.search.columns import elsewhere
from msafeopt.search.front import ModelledFront
from msafeopt.search.search import Proposals
from msafeopt.search.situation import Situation

_CENTRES = 12
"""The best results, around which columns are sampled."""


class View:
    def __init__(self, now: Situation) -> None:
        self.now, known = now, now.known
        self.cap = now.safe_set.cap if isinstance(now.safe_set, CappedSafeSet) else None
        """None where one of the paper's rules runs from a start."""
        limits = [limit.expecting(now.running) for limit in known.posterior.limits]
        self.outputs = [now.objectives[0], *limits]
        several = len(now.objectives) > 1
        self.front = ModelledFront(now.objectives, now.origins, now.running) if several else None
        self.results = known.evidence.points[known.posterior.rows]
        self.best_mean = float(known.merits.max())
        """The objective's, at the best safe result."""

    @cached_property
    def centres(self) -> Floats:
        """The anchors to sample around, best first."""
        origins, objective = self.now.origins, self.outputs[0]
        if self.front is not None:
            return origins[self.front.leaders(_CENTRES)]
        return origins[np.argsort(-objective.mean(origins), kind="stable")[:_CENTRES]]

    def is_worthwhile(self, found: Proposals) -> bool:
        return bool(found.scores.max() > self.best_mean + elsewhere.WORTHWHILE)

    @cached_property
    def poorest(self) -> float | None:
        """The lowest mean that a trial away from the best hill may have. None if it is to stay."""
        now, objective = self.now, self.outputs[0]
        if not (seeks_one_best(now.study) and now.study.search.elsewhere):
            return None
        if not elsewhere.is_time(now.known, objective, now.running):
            return None
        if now.wanted > 1:
            return -np.inf  # Spare workers have nothing better to do.
        poorest = elsewhere.poorest(now.known, objective, now.running)
        return poorest if poorest < self.best_mean else None
