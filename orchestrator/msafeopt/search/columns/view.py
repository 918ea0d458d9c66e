"""One choice: where to look, and how candidates are laid before a rule."""

from functools import cached_property

import numpy as np

from msafeopt.arrays import Floats, Mask
from msafeopt.model.presets import seeks_one_best
from msafeopt.safety.cap.safe_set import CappedSafeSet
from msafeopt.search.columns import elsewhere, finish, middle
from msafeopt.search.columns.field import Field
from msafeopt.search.columns.slopes import Slopes
from msafeopt.search.columns.table import Columns, Heights
from msafeopt.search.front import ModelledFront
from msafeopt.search.search import Proposals
from msafeopt.search.situation import Situation
from msafeopt.study.space import points_at

_CENTRES = 12


class View:
    def __init__(self, now: Situation) -> None:
        self.now, known = now, now.known
        self.cap = now.safe_set.cap if isinstance(now.safe_set, CappedSafeSet) else None
        """None where one of the paper's rules runs from a start."""
        limits = [limit.expecting(now.running) for limit in known.posterior.limits]
        self.outputs = [now.objectives[0], *limits]
        several = len(now.objectives) > 1
        self.front = ModelledFront(now.objectives, now.origins, now.running) if several else None
        self._results = known.evidence.points[known.posterior.rows]
        self._slopes = Slopes(now.study, known.posterior, self._results)
        self._best_mean = float(known.merits.max())

    @cached_property
    def centres(self) -> Floats:
        """The anchors to sample around, best first."""
        origins, objective = self.now.origins, self.outputs[0]
        if self.front is not None:
            return origins[self.front.leaders(_CENTRES)]
        return origins[np.argsort(-objective.mean(origins), kind="stable")[:_CENTRES]]

    def columns(
        self,
        x: Floats,
        s: Floats,
        safe: Mask,
        allowed: Mask,
        edge: Mask | None = None,
        fields: list[Field] | None = None,
        alive: Mask | None = None,
    ) -> Columns:
        now, heights = self.now, None
        if self.cap is not None:
            if now.known.evidence.banded:
                rows, levels = np.nonzero(allowed)
                allowed[rows, levels] = now.safe_set.holds_under(
                    points_at(s[rows, levels], x[rows])
                )
            tried = np.vstack([self._results, now.running])
            heights = Heights(
                float(tried[:, 0].max()),
                self.cap.lowest_boundary,
                self.cap.wall(x),
                now.permits.region,
                self._best_mean,
                self._poorest,
            )
        objective, *limits = fields or [Field(output, x, s) for output in self.outputs]
        alive = np.ones(len(x), dtype=bool) if alive is None else alive
        cells = x, s, safe, allowed, edge
        # The finish leaves the middle if it pays, and a similar system knows better.
        early = fields is None and finish.is_to_come(now) and now.known.likeness is None
        prices = middle.prices(now.space, x) if early else np.zeros(len(x))
        return Columns(
            now.study, *cells, objective, limits, self._slopes, heights, alive, prices, now.wanted
        )

    @property
    def looks_elsewhere(self) -> bool:
        return self._poorest is not None

    def is_worthwhile(self, found: Proposals) -> bool:
        return bool(found.scores.max() > self._best_mean + elsewhere.WORTHWHILE)

    @cached_property
    def _poorest(self) -> float | None:
        """See `elsewhere.poorest`. None if this trial is not to look elsewhere."""
        now, objective = self.now, self.outputs[0]
        if not (seeks_one_best(now.study) and now.study.search.elsewhere):
            return None
        if not elsewhere.is_time(now.known, objective, now.running):
            return None
        if now.wanted > 1:
            return -np.inf  # Spare workers have nothing better to do.
        poorest = elsewhere.poorest(now.known, objective, now.running)
        return poorest if poorest < self._best_mean else None
