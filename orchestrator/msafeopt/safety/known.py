"""What is known: the user's word, the results that were safe, and those that were not.

An *anchor* is a result that kept every limit. *Room* is how far an output is from its limit. In
the model's units the limit is 0, and the most room that any reading has shown is 1.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.model.evidence import Evidence
from msafeopt.model.ruler import Ruler
from msafeopt.model.surrogate import Output, Posterior
from msafeopt.safety import constants
from msafeopt.study import Study
from msafeopt.study.space import Space, points_at


class Trace(NamedTuple):
    """One limited output, at each anchor."""

    limit: Output
    readings: Floats
    means: Floats
    """The model's, which is the reading less its noise."""
    sds: Floats
    errors: Floats
    """How much worse it read than the results before it foretold."""


class ByAnchor:
    """A number for each anchor, worked out when first asked for. One trial needs only a few."""

    def __init__(self, known: "Known", formula: Callable[[Ints], Floats]) -> None:
        self.values, self._formula = np.full(len(known.anchors), np.nan), formula

    def work_out(self, anchors: Ints) -> Floats:
        if (missing := np.isnan(self.values[anchors])).any():
            rows = np.unique(anchors[missing])
            self.values[rows] = self._formula(rows)
        return self.values[anchors]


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
    def current(self) -> Mask:
        """By anchor: whether it still holds for the rig as it is now. Only those are moved from."""
        evidence, current = self.evidence, np.ones(len(self.rows), dtype=bool)
        for index, limit in enumerate(self.posterior.limits, start=1):
            if drift := evidence.review.drifts.get(limit.name):
                scale, ahead = limit.fitted.scale, drift.to_come(evidence.times)
                current &= scale.to_model(evidence.readings[self.rows, index]) <= limit.limit
                current &= (ahead[self.rows] - ahead[-1]) / scale.unit <= constants.STALE
        return current

    @cached_property
    def places(self) -> Floats:
        """The anchors on the ruler."""
        return self.ruler(self.anchors)

    @cached_property
    def sideways(self) -> slice:
        """The features in which a move is sideways: all parameters but a cap."""
        return slice(int(self.study.capped), int((self.space.owners < self.space.size).sum()))

    def nearby(self, anchors: Ints) -> Mask:
        """(these, all anchors): which lie within about a step of each other."""
        return np.asarray(cdist(self.places[anchors], self.places) <= constants.NEARBY)

    @cached_property
    def merits(self) -> Floats:
        """The objective's mean at each anchor."""
        evidence, rows = self.evidence, self.posterior.rows
        anchored = evidence.safe[rows[~np.isnan(evidence.readings[rows, 0])]]
        return np.asarray(self.posterior.objective.at_readings[0][anchored])

    @cached_property
    def traces(self) -> list[Trace]:
        return [self._trace(index, limit) for index, limit in enumerate(self.posterior.limits, 1)]

    def _trace(self, index: int, limit: Output) -> Trace:
        evidence, rows = self.evidence, self.posterior.rows
        anchored = evidence.safe[rows[~np.isnan(evidence.readings[rows, index])]]
        errors, (means, sds) = limit.process.errors[limit.own], limit.at_readings
        errors[:1] = 0  # Nothing foretold the first.
        readings = limit.fitted.scale.to_model(evidence.readings[self.rows, index])
        return Trace(limit, readings, means[anchored], sds[anchored], errors[anchored])

    @cached_property
    def unordered(self) -> list[Output]:
        """The sides of bands that the output is not seen to move towards as the cap is raised.

        Nothing is assumed of these: a point that keeps one says nothing of those under it.
        """
        found, heights = [], self.anchors[:, 0]
        for trace in self.traces:
            if self.evidence.sides[trace.limit.name].of_band:
                rises = trace.means - trace.limit.mean(points_at(0, self.anchors[:, 1:]))
                found += [trace.limit] * (not heights @ rises > 0)
        return found

    def are_anchors(self, points: Floats) -> Mask:
        if not len(self.anchors):
            return np.zeros(len(points), dtype=bool)
        ways, marks = self._marks
        along = points @ ways
        nearest = marks[np.minimum(np.searchsorted(marks, along - 1e-13), len(marks) - 1)]
        return np.asarray(np.abs(nearest - along) < 1e-13)

    @cached_property
    def _marks(self) -> tuple[Floats, Floats]:
        """A direction on which no two points of a grid fall together, and the anchors along it."""
        ways = np.exp(np.sin(np.arange(1, self.anchors.shape[1] + 1)))
        return ways, np.sort(self.anchors @ ways)

    def margin(self, limit: Output) -> float:
        """The room that no trial may use, since a noisy reading over the limit counts too."""
        noise = self.sds(limit, constants.NOISE_SDS) * limit.noise_at_limit
        margin = max(min(noise, constants.MOST_MARGIN), constants.KEPT_ROOM)
        if drift := self.evidence.review.drifts.get(limit.name):
            # The limit is coming closer, and a search that it has caught up with cannot move.
            margin += max(drift.to_come(self.evidence.times)[-1] / limit.fitted.scale.unit, 0)
        return float(margin)

    def sds(self, limit: Output, least: float) -> float:
        """How many standard deviations to allow: what has surprised the model can do so again."""
        worst = limit.process.surprises[limit.own].max(initial=0)
        return max(least, round(constants.PAST_WORST_SURPRISE * float(worst), 2))

    def vouched(self, points: Floats) -> Mask:
        """The points that the user says are safe: the safe end, or else the seeds."""
        vouched: Mask = (points[:, 0] == 0) & trusts_safe_end(self.study, self.evidence)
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
