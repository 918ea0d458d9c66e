"""What a point is worth to the bold search: constrained expected improvement, as a logarithm.

    score = log E[max(objective - best, 0)] + sum(log P(limit holds)) + log P(a result comes)

A running trial is believed to read what the models expect, so that the next goes elsewhere.
"""

import math

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import erfcx, log_ndtr, ndtr

from msafeopt.arrays import Floats, Mask
from msafeopt.model.output import Output
from msafeopt.search.bold.closeup import Closeup
from msafeopt.search.front import ModelledFront
from msafeopt.search.situation import Situation

HEEDED = 6
"""Only the latest running trials are believed. With all, a large crew would leave the summit to
trials that were chosen long ago, on poorer models."""
LEADERS = 12
SHARPNESS = 6
"""The odds of a result are this power of the distance to the nearest crash, over that to the
nearest result."""
_OUTSIDE = -1e30


class Promise:
    """It serves one choice, in one context. With a `closeup`, it looks only where that does."""

    def __init__(self, now: Situation, closeup: Closeup | None = None) -> None:
        self._now, self._closeup = now, closeup
        known, evidence = now.known, now.known.evidence
        posterior, size, context = (
            known.posterior,
            now.space.size,
            now.permits.low[now.space.size :],
        )
        self._objectives = [self._model(each) for each in posterior.objectives]
        self._limits = [self._model(limit) for limit in posterior.limits if not limit.is_flag]
        places, unexplained = known.metric(evidence.points), self._unexplained()
        self._crashes, self._results = places[unexplained], places[~unexplained]

        rows = np.arange(len(evidence)) if closeup else posterior.rows
        seen = evidence.points[rows[~evidence.failed[rows]]]
        seen[:, size:] = context
        seen = seen[self._within(seen)]
        kept = seen[now.safe_set.holds(seen)]
        running = now.running[-HEEDED:]
        running = running[(running[:, size:] == context).all(axis=1) & self._within(running)]
        running = running[self._log_chance(running) > math.log(0.5)]

        self._front, self._best = None, None
        if not len(kept):
            leaders = seen[np.argsort(-self._log_chance(seen), kind="stable")]
        elif len(self._objectives) > 1:
            self._front = ModelledFront(self._objectives, kept, running)
            leaders = kept[self._front.leaders(LEADERS)]
        else:
            means = self._objectives[0].mean(np.vstack([kept, running]))
            self._best = float(means.max())
            leaders = kept[np.argsort(-means[: len(kept)], kind="stable")]
        self.leaders: Floats = leaders[:LEADERS]
        """The best results that keep the limits, best first. Until one does, the nearest to it."""

    def scores(self, points: Floats) -> Floats:
        scores = np.where(self._within(points), self._log_chance(points), _OUTSIDE)
        if self._front is not None:
            return scores + self._front.scores(points)
        if self._best is None:
            return scores
        mean, _, spread = self._objectives[0].predict(points)
        return scores + log_expected_gain(mean - self._best, spread + 1e-9)

    def _model(self, output: Output) -> Output:
        model = self._closeup.of(output) if self._closeup else output
        return model.expecting(self._now.running[-HEEDED:])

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
            to_crash, to_result = (
                cdist(places, each).min(axis=1) + 1e-12 for each in (self._crashes, self._results)
            )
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


def log_expected_gain(mean: Floats, sd: Floats) -> Floats:
    """log E[max(x, 0)] for a normal x. It still tells points apart where the gain underflows."""
    z = np.maximum(mean / sd, -1e4)
    above, below = np.maximum(z, 0), np.minimum(z, 0)
    density = 1 / math.sqrt(2 * math.pi)
    likely = np.log(density * np.exp(-(above**2) / 2) + above * ndtr(above))
    unlikely = np.log(density + below * erfcx(-below / math.sqrt(2)) / 2) - below**2 / 2
    return np.asarray(np.log(sd) + np.where(z > 0, likely, unlikely))
