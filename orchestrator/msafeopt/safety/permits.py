"""Which certified points may be handed out now: no repeat, long jump, broken rule or failure."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Mask, where
from msafeopt.model.evidence import PROBE, Evidence
from msafeopt.model.metric import Metric
from msafeopt.safety.rigs import Box, Rigs
from msafeopt.study import Study
from msafeopt.study.region import Region
from msafeopt.study.space import SAME, Space, points_at
from msafeopt.trial import Trial

_FAILURE_RADIUS = 0.25
"""Along each axis, in the metric: the farthest that a failure keeps trials away."""
_TOUCHING = 1e-9
"""The spacing at which only the very same point is refused."""
_SPACINGS = (0.002, 0.0001)
"""A trial this near to another teaches nothing: usually, and where only tiny steps are safe."""


@dataclass(frozen=True, eq=False)
class Permits:
    space: Space
    metric: Metric
    region: Region
    low: Floats
    """With `high`: the box, in every axis, that `max_step` and the context leave."""
    high: Floats
    taken: Floats
    """Points that must not be handed out again, nor any within `spacing` of them."""
    failures: Floats
    successes: Floats
    spacing: float = _TOUCHING
    least_spacing: float = _TOUCHING
    """What `spacing` may be cut to, where it leaves nothing."""
    caution: int = 1
    """Widens the area around failures. It grows with each failure in a row."""
    probing: tuple[int, ...] = ()
    """The axes on which a probe is running. The next must wait for its result."""
    given: bool = False
    """They are asked of a setting that the user gave."""

    def allowed(self, x: Floats, s: Floats, among: Mask) -> Mask:
        """Those of the cells (columns, levels) that are permitted."""
        low, high = self.low - SAME, self.high + SAME
        allowed = among & ((x >= low[1:]) & (x <= high[1:])).all(axis=1, keepdims=True)
        if low[0] > 0 or high[0] < 1:
            allowed &= (s >= low[0]) & (s <= high[0])

        places = self.metric.stretched(self.taken)
        across = cdist(self.metric.stretched(points_at(0, x))[:, 1:], places[:, 1:])
        rows, taken = where(across < self.spacing)
        apart = np.abs(self.metric.along(0, s[rows]) - places[taken, :1])
        near = apart < np.sqrt(self.spacing**2 - across[rows, taken, None] ** 2)
        hits, levels = where(near)
        allowed[rows[hits], levels] = False

        if self.region.rules:
            rows, levels = np.nonzero(allowed)
            points = points_at(s[rows, levels], x[rows])
            allowed[rows, levels] = self.region.holds(points, given=self.given)
        if len(self.failures):
            rows, levels = np.nonzero(allowed)
            allowed[rows, levels] = ~self._beside_failure(points_at(s[rows, levels], x[rows]))
        return allowed

    def at_any_distance(self) -> "Permits":
        chosen = np.arange(len(self.low)) < self.space.size
        return replace(self, low=np.where(chosen, 0, self.low), high=np.where(chosen, 1, self.high))

    def allow(self, points: Floats) -> Mask:
        every = np.ones((len(points), 1), dtype=bool)
        return self.allowed(points[:, 1:], points[:, :1], every)[:, 0]

    def _beside_failure(self, points: Floats) -> Mask:
        """Near a failure, and not much nearer to a success. The area shrinks as successes come."""
        features = self.metric
        radius = _FAILURE_RADIUS * math.sqrt(len(self.space.axes))
        cells = features(points)
        apart, _ = KDTree(features(self.failures)).query(cells, distance_upper_bound=radius)
        beside: Mask = np.isfinite(apart)
        if len(self.successes):
            nearest, _ = KDTree(features(self.successes)).query(cells[beside])
            least = 10 * self.spacing
            beside[beside] = apart[beside] < self.caution * np.maximum(2 * nearest, least)
        return beside


class Traffic:
    """The trials that are out or were lost."""

    def __init__(self, study: Study, space: Space, evidence: Evidence, rigs: Rigs) -> None:
        self._study, self._space, self._evidence = study, space, evidence
        self.running: dict[int, Floats] = {}
        self._probing: dict[int, int] = {}
        self._lost: dict[int, Floats] = {}
        self.rigs, self.region = rigs, Region(study, space)
        self._forgiven = 0

    @property
    def running_points(self) -> Floats:
        return self._stack(self.running)

    def see(self, trial: Trial, point: Floats) -> None:
        """Take note of a trial that is new, or whose state has changed."""
        self._probing.pop(trial.id, None)
        if trial.state == "running" and PROBE in trial.notes:
            self._probing[trial.id] = self._space.names.index(trial.notes[PROBE][0])
        for state, points in (("running", self.running), ("interrupted", self._lost)):
            points.pop(trial.id, None)
            if trial.state == state:
                points[trial.id] = point

    def forgive_failures(self) -> None:
        self._forgiven = len(self._evidence)

    def permits(self, box: Box, metric: Metric) -> Iterator[Permits]:
        """What may be handed out, and then what else may be if that leaves nothing."""
        study, evidence = self._study, self._evidence
        failed, lost = evidence.failed, self._stack(self._lost)
        never = np.vstack([self.running_points, evidence.points[~evidence.safe]])
        if study.readbacks:
            never = np.vstack([never, evidence.asked[(evidence.asked != evidence.points).any(1)]])
        # Measuring a point again tells nothing new, unless its readings are noisy.
        tried = never if any(study.model.noise.values()) else np.vstack([never, evidence.points])
        spacings = _spacings(self._space, metric)
        permits = Permits(
            self._space,
            metric,
            self.region,
            *box,
            taken=np.vstack([tried, lost]),
            # A simulation that crashes hurts nothing, and the bold search weighs that risk itself.
            failures=lost[:0] if study.safety.simulator else evidence.points[failed],
            successes=evidence.points[~failed],
            spacing=spacings[0],
            least_spacing=spacings[-1],
            probing=tuple(self._probing.values()),
            caution=1 + int(np.cumprod(failed[::-1]).sum()),
        )
        yield permits
        for spacing in spacings[1:]:
            yield (permits := replace(permits, spacing=spacing))
        if self.running:
            return
        permits = replace(permits, failures=lost[:0])
        if failed.any():
            yield permits
        if study.contexts:
            # The world asks for a setting even where all have been tried.
            yield replace(permits, taken=never, spacing=_TOUCHING)
        if not evidence.safe.any():
            # Without one result the study could never begin, so a start may be tried again.
            barred = evidence.violated | (np.arange(len(evidence)) >= self._forgiven)
            yield replace(permits, taken=evidence.points[barred], spacing=_TOUCHING)

    def _stack(self, points: Mapping[int, Floats]) -> Floats:
        return np.array([points[n] for n in sorted(points)]).reshape(-1, len(self._space.axes))


@lru_cache(maxsize=4)
def _spacings(space: Space, metric: Metric) -> list[float]:
    """Neighbouring levels are always far enough apart."""
    axes = enumerate(space.axes[: space.size])
    levels = [metric.along(at, axis.levels) for at, axis in axes if axis.levels is not None]
    gaps = [np.diff(each).min(initial=1) for each in levels]
    return sorted({min([each, *(gap / 2 for gap in gaps)]) for each in _SPACINGS}, reverse=True)
