"""What a point is worth to the bold search: constrained expected improvement, as a logarithm.

    score = log E[max(objective - best, 0)] + sum(log P(limit holds)) + log P(a result comes)

A running trial is believed to read what the models expect, so that the next goes elsewhere.
"""

import math

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr

from msafeopt.arrays import Floats, Mask
from msafeopt.model.output import Output
from msafeopt.search.bold.closeup import Closeup
from msafeopt.search.front import ModelledFront
from msafeopt.search.situation import Situation

HEEDED = 6
"""Only about so many of the latest trials are believed, with those chosen earlier in a round. With
all, a large crew would leave the summit to trials that were chosen long ago, on poorer models."""
LEADERS = 12
"""The best results, around which candidates are drawn."""
SHARPNESS = 6
"""The odds of a result are this power of the distance to the nearest crash, over that to the
nearest result."""
_OUTSIDE = -1e30
"""The score beyond a closeup. It is finite, so that such points can still be a last resort."""


class Promise:
    """It serves one round, in one context. With a `closeup`, it looks only where that does."""

    def __init__(self, now: Situation, count: int, closeup: Closeup | None = None) -> None:
        """`count` is the round's size."""
        self._now, self._closeup = now, closeup
        known, evidence = now.known, now.known.evidence
        posterior, size = known.posterior, now.space.size
        self._objectives = [self._model(each) for each in posterior.objectives]
        self._limits = [self._model(limit) for limit in posterior.limits if not limit.is_flag]
        places, unexplained = known.metric(evidence.points), self._unexplained()
        self._crashes, self._results = places[unexplained], places[~unexplained]

        rows = np.arange(len(evidence)) if closeup else posterior.rows
        seen = evidence.points[rows[~evidence.failed[rows]]]
        seen[:, size:] = now.permits.low[size:]
        seen = seen[self._within(seen)]
        self._kept, self._running = seen[now.safe_set.holds(seen)], seen[:0]

        self._front: ModelledFront | None = None
        self._best = -np.inf
        if not len(self._kept):
            leaders = seen[np.argsort(-self._log_chance(seen), kind="stable")]
        elif len(self._objectives) == 1:
            means = self._objectives[0].mean(self._kept)
            self._best = float(means.max())
            leaders = self._kept[np.argsort(-means, kind="stable")]
        self.expect(now.running[-max(HEEDED - count // 2, 1) :])
        if self._front is not None:
            leaders = self._kept[self._front.leaders(LEADERS)]
        self.leaders: Floats = leaders[:LEADERS]
        """The best results that keep the limits, best first. Until one does, the nearest to it."""

    def expect(self, running: Floats) -> None:
        """Allow for more trials, at these points."""
        self._objectives = [each.expecting(running) for each in self._objectives]
        self._limits = [each.expecting(running) for each in self._limits]
        if not len(self._kept):
            return
        size = self._now.space.size
        here = (running[:, size:] == self._now.permits.low[size:]).all(axis=1)
        running = running[here & self._within(running)]
        running = running[self._log_chance(running) > math.log(0.5)]
        self._running = np.vstack([self._running, running])
        if len(self._objectives) > 1:
            self._front = ModelledFront(self._objectives, self._kept, self._running)
        else:
            self._best = float(self._objectives[0].mean(running).max(initial=self._best))

    def scores(self, points: Floats) -> Floats:
        scores = np.where(self._within(points), self._log_chance(points), _OUTSIDE)
        if self._front is not None:
            return scores + self._front.scores(points)
        if not len(self._kept):
            return scores
        mean, _, spread = self._objectives[0].predict(points)
        return scores + log_expected_gain(mean - self._best, spread + 1e-9)

    def _model(self, output: Output) -> Output:
        return self._closeup.of(output) if self._closeup else output

    def _within(self, points: Floats) -> Mask:
        return self._closeup.covers(points) if self._closeup else np.ones(len(points), dtype=bool)

    def _log_chance(self, points: Floats) -> Floats:
        """That a trial gives a result which keeps every limit."""
        chances = np.zeros(len(points))
        for limit in self._limits:
            mean, _, spread = limit.predict(points)
            chances += log_ndtr((limit.limit - mean) / (spread + 1e-9))
        if len(self._crashes):
            places = self._now.known.metric(points)
            to_crash, to_result = _nearest(places, self._crashes), _nearest(places, self._results)
            chances -= np.logaddexp(0, SHARPNESS * np.log(to_result / to_crash))
        return chances

    def _unexplained(self) -> Mask:
        """By result: it crashed, tripped a flag or rang, and no model has heard so."""
        evidence = self._now.known.evidence
        unexplained = evidence.failed | evidence.violated
        for limit in self._limits:
            past = limit.scale.to_model(evidence.raw[:, limit.column]) > limit.limit
            unexplained &= evidence.failed | ~past
        known = self._now.known
        return np.asarray(unexplained | (known.rings > 0))


def _nearest(places: Floats, others: Floats) -> Floats:
    """The distance from each. One matrix product is several times as quick as `cdist`."""
    squares = places @ (-2 * others.T)
    squares += np.vecdot(others, others)
    return np.asarray(np.sqrt(np.maximum(squares.min(axis=1) + np.vecdot(places, places), 1e-14)))


def log_expected_gain(mean: Floats, sd: Floats) -> Floats:
    """log E[max(x, 0)] for a normal x. It still tells points apart where the gain underflows."""
    z = np.maximum(mean / sd, -1e4)
    above, below = np.maximum(z, 0), np.minimum(z, 0)
    density = 1 / math.sqrt(2 * math.pi)
    likely = np.log(density * np.exp(-(above**2) / 2) + above * ndtr(above))
    unlikely = np.log(density + below * erfcx(-below / math.sqrt(2)) / 2) - below**2 / 2
    return np.asarray(np.log(sd) + np.where(z > 0, likely, unlikely))
