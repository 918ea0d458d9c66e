"""What a point is worth to the bold search: constrained expected improvement, as a logarithm.

    score = log E[max(objective - best, 0)] + sum(log P(limit holds)) + log P(a result comes)

A running trial is believed to read what the models expect, so that the next goes elsewhere.
"""

import math

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import erfcx, log_ndtr, ndtr

from msafeopt.arrays import Floats, Mask
from msafeopt.search.front import Front
from msafeopt.search.situation import Situation

LEADERS = 12
SHARPNESS = 6
"""The odds of a result are this power of the distance to the nearest crash, over that to the
nearest result."""


class Promise:
    """It serves one choice, in one context."""

    def __init__(self, now: Situation) -> None:
        self._now, known = now, now.known
        evidence, size = known.evidence, now.space.size
        self._limits = [limit for limit in now.limits if not limit.is_flag]
        unexplained = self._unexplained()
        places = known.metric(evidence.points)
        self._crashes, self._results = places[unexplained], places[~unexplained]

        seen = evidence.points[known.posterior.rows[~evidence.failed[known.posterior.rows]]]
        seen[:, size:] = now.permits.low[size:]
        kept = seen[now.safe_set.holds(seen)]
        running = now.running[(now.running[:, size:] == now.permits.low[size:]).all(axis=1)]
        running = running[self._log_chance(running) > math.log(0.5)]
        self._front, self._best = None, None
        self.leaders = seen[np.argsort(-self._log_chance(seen), kind="stable")[:LEADERS]]
        """The best results that keep the limits, best first. Until one does, the nearest to it."""
        if len(kept) and len(now.objectives) > 1:
            self._front = Front(now.objectives, kept, running)
            self.leaders = kept[self._front.leaders(LEADERS)]
        elif len(kept):
            means = now.objectives[0].mean(np.vstack([kept, running]))
            self._best = float(means.max())
            self.leaders = kept[np.argsort(-means[: len(kept)], kind="stable")[:LEADERS]]

    def scores(self, points: Floats) -> Floats:
        scores = self._log_chance(points)
        if self._front is not None:
            return scores + self._front.scores(points)
        if self._best is None:
            return scores
        mean, _, spread = self._now.objectives[0].predict(points)
        return scores + log_expected_gain(mean - self._best, spread + 1e-9)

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
        """By result: it went badly, and no model has heard so, as with a crash or a flag."""
        evidence = self._now.known.evidence
        unexplained = evidence.failed | evidence.violated
        for limit in self._limits:
            past = limit.scale.to_model(evidence.raw[:, limit.column]) > limit.limit
            unexplained &= evidence.failed | ~past
        return unexplained


def log_expected_gain(mean: Floats, sd: Floats) -> Floats:
    """log E[max(x, 0)] for a normal x. It still tells points apart where the gain underflows."""
    z = np.maximum(mean / sd, -1e4)
    above, below = np.maximum(z, 0), np.minimum(z, 0)
    density = 1 / math.sqrt(2 * math.pi)
    likely = np.log(density * np.exp(-(above**2) / 2) + above * ndtr(above))
    unlikely = np.log(density + below * erfcx(-below / math.sqrt(2)) / 2) - below**2 / 2
    return np.asarray(np.log(sd) + np.where(z > 0, likely, unlikely))
