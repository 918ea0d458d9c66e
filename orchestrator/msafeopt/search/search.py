"""The one interface of the searches."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.model.gp import Belief
from msafeopt.safety.permits import Permits
from msafeopt.safety.safe_set import SafeSet
from msafeopt.search.situation import Situation

REDUNDANT = 3.0
"""Taken off the score of a point whose result the running trials will mostly give away."""
_WEIGHED = 160
"""Several trials are chosen among this many."""


def redundant(belief: Belief) -> Mask:
    return belief.spread < 0.45 * belief.sd


@dataclass(frozen=True, eq=False)
class Proposals:
    points: Floats
    """(count, axes)."""
    scores: Floats
    """The highest is tried first. -inf for a point that is not to be tried."""
    boundaries: Floats
    """For each point: the value of the first parameter at which its column was certified."""
    beta: float = 0.0
    """How many of the objective's standard deviations are in a score."""
    safe_fraction: float | None = None
    """Where the search has looked at the whole space."""
    spacing: float = np.inf
    """From earlier trials, where it had to be less than usual."""
    notes: Sequence[dict[str, Any]] = ()
    """For the first trials in turn: what it must be reminded of after a resume."""

    def only(self, rows: Ints) -> "Proposals":
        kept = {key: getattr(self, key)[rows] for key in ("points", "scores", "boundaries")}
        return replace(self, **kept)


class Search(ABC):
    """A search only proposes. The planner certifies, so a search cannot make a trial unsafe."""

    @abstractmethod
    def propose(self, now: Situation, rng: np.random.Generator) -> Proposals:
        """Up to `now.wanted` points, in the order to try them. There is an anchor by then."""

    def opening(
        self, safe_set: SafeSet, permits: Permits, number: int, running: int
    ) -> Floats | None:
        """A point for trial `number` that needs no model, while it is too early for one."""
        return None

    def remember(self, notes: dict[str, Any]) -> None:  # noqa: B027
        """Take up the notes of a trial that was handed out."""


def spread_out(now: Situation, found: Proposals, count: int) -> Ints:
    """Up to `count` proposals, best first. Each is chosen as if those before were running."""
    rows = np.argsort(-found.scores, kind="stable")[:_WEIGHED]
    rows = rows[found.scores[rows] > -np.inf]
    if count == 1 or len(rows) < 2:
        return rows[:1]
    objective, points = now.objectives[0], found.points[rows]
    covariance, before = objective.covariance(points), objective.predict(points)
    scores, picks = found.scores[rows] + REDUNDANT * redundant(before), list[int]()
    variances, factors = covariance.diagonal().copy(), np.empty((0, len(rows)))
    for _ in range(min(count, len(rows))):
        after = Belief(before.mean, before.sd, np.sqrt(np.maximum(variances, 0)))
        worth = scores - found.beta * (before.spread - after.spread) - REDUNDANT * redundant(after)
        worth[picks] = -np.inf
        picks.append(pick := int(worth.argmax()))
        # One more row of a Cholesky factor: what this pick would tell of the others.
        told = covariance[pick] - factors[:, pick] @ factors
        factors = np.vstack([factors, told / np.hypot(after.spread[pick], objective.noise)])
        variances -= factors[-1] ** 2
    return rows[picks]
