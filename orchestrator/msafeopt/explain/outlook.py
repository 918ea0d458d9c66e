"""How much may be left to gain, or why no number can be given."""

from dataclasses import dataclass

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.explain import LEADING
from msafeopt.model.gp import Belief
from msafeopt.model.output import Output
from msafeopt.safety.cap.heights import Cap
from msafeopt.safety.cap.safe_set import CappedSafeSet
from msafeopt.search.columns.rules.optimistic import BOUND_SDS
from msafeopt.search.planner import Planner
from msafeopt.study.space import points_at

_SURVEYED = 96
"""How many points a bound is taken over."""
_HEIGHTS = np.linspace(0, 1, 9)
"""Of a cap: where each column is looked at."""
_DOUBT = 0.1
"""A height may yet prove safe if a limit's mean is over by no more than this much slack."""
_UNSEEN = 0.55
"""Where the objective, whose readings span 3, is mostly less sure than this, bounds often fail."""
_NEIGHBOURHOOD = 0.1
"""In the metric: about three of the longest steps."""

_EARLY = "It is too early to say how much is left to gain."
_LOCAL = (
    "The search is local: it works outward from the start, step by step, and says nothing of"
    " settings that it has not come near."
)
_BOLD = "The search has sampled the whole ranges, but a narrow hill may lie between its trials."


@dataclass(frozen=True)
class Outlook:
    bound: float | None = None
    """On what is left to gain anywhere within the limits, in the objective's units."""
    note: str | None = None
    """Why there is no bound."""
    nearby: float | None = None
    """Where the search is local: the same bound, around the best results alone."""


def outlook(planner: Planner, context: Floats | None) -> Outlook:
    """`context` is None if there is no result yet."""
    known = (safe_set := planner.safe_set()).known
    study, space = known.study, known.space
    if known.posterior.others:
        return Outlook(note="With several objectives, no one number says what is left to gain.")
    note = _BOLD if study.safety.simulator else _EARLY if study.capped else _LOCAL
    if not study.capped and study.search.stop_gain is None:
        return Outlook(note=note)
    objective = known.posterior.objective
    anchors = known.anchors[space.in_context(known.anchors, context)]
    if context is None or not len(anchors) or len(known.anchors) < 3 * space.size:
        return Outlook(note=note)
    means = objective.mean(anchors)
    leaders = anchors[np.argsort(-means, kind="stable")[:LEADING]]
    survey = planner.design.points(context, _SURVEYED)
    offsets = (survey - 0.5) * (np.arange(len(space.axes)) < space.size) * 2 * _NEIGHBOURHOOD
    around = np.resize(leaders, survey.shape)
    around = space.snap(known.metric.moved(around, offsets))
    if not isinstance(safe_set, CappedSafeSet):
        points = _plausible(known.posterior.limits, np.vstack([leaders, around]))
        return Outlook(note=note, nearby=_gain(objective, means.max(), objective.predict(points)))
    x = np.vstack([leaders, around[: _SURVEYED // 3], survey])[:, 1:]
    tops = _highest_plausible(safe_set.cap, x)
    if known.anchors[:, 0].max() < tops.min() / 2:
        return Outlook(note="The cap has not been raised far enough to say what is left to gain.")
    heights = np.outer(_HEIGHTS[::2], tops)
    points = points_at(space.axes[0].floor(heights.ravel()), np.tile(x, (len(heights), 1)))
    belief = objective.predict(points)
    if np.median(belief.sd) > _UNSEEN:
        return Outlook(note="The search has seen too little to bound what is left to gain.")
    # The columns' few heights pass over a summit that lies between them.
    close = space.snap(leaders[0] + offsets * np.geomspace(0.02, 1, len(offsets))[:, None])
    beliefs = belief, objective.predict(_plausible(known.posterior.limits, close))
    return Outlook(max(_gain(objective, means.max(), each) for each in beliefs))


def _plausible(limits: list[Output], points: Floats) -> Floats:
    """Those that may yet prove safe."""
    for limit in limits:
        points = points[_least(limit, points) <= 0]
    return points


def _least(limit: Output, points: Floats) -> Floats:
    """How far past its limit an output is, at the least."""
    mean, sd, _ = limit.predict(points)
    return np.asarray(mean - np.minimum(sd, _DOUBT) - limit.limit)


def _highest_plausible(cap: Cap, x: Floats) -> Floats:
    """For each column, where the first limit is reached, whatever the certificate allows."""
    tops, rows = np.maximum(cap.wall(x), 0), np.arange(len(x))
    points = points_at(np.tile(_HEIGHTS, len(x)), np.repeat(x, len(_HEIGHTS), axis=0))
    for limit in cap.known.posterior.limits:
        excess = _least(limit, points).reshape(len(x), -1)
        over = np.maximum((excess > 0).argmax(axis=1), 1)
        below, above = np.minimum(excess[rows, over - 1], 0), np.maximum(excess[rows, over], 1e-9)
        crossing = _HEIGHTS[over - 1] + _HEIGHTS[1] * below / (below - above)
        tops = np.where((excess > 0).any(axis=1), np.minimum(tops, crossing), tops)
    return tops


def _gain(objective: Output, best: float, belief: Belief) -> float:
    mean, sd, _ = belief
    ends = objective.scale.to_user(np.array([best, (mean + BOUND_SDS * sd).max(initial=best)]))
    return float(abs(ends[1] - ends[0]))
