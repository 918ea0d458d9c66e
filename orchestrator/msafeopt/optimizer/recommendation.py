"""The setting to recommend: certified now, never read past a limit, and the best of those."""

from collections.abc import Iterator

import numpy as np

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.model.evidence import Evidence
from msafeopt.safety.safe_set import SafeSet
from msafeopt.study.space import Space

_FIRST_BATCH, _WEIGHED = 8, 256


def ranked(safe_set: SafeSet, context: Floats | None) -> Iterator[int]:
    """The rows that could be recommended, best first."""
    known = safe_set.known
    evidence, space, objective = known.evidence, known.space, known.posterior.objective
    usable = evidence.safe & in_context(space, evidence, context)
    if evidence.review.drifts:
        usable &= np.isin(np.arange(len(evidence)), known.rows[known.current])
    for row in np.flatnonzero(evidence.violated):
        usable &= ~at_setting(space, evidence, evidence.points[row])
    rows: Ints = np.flatnonzero(usable)
    merit = known.study.objective.sign * evidence.readings[rows, 0]
    if len(rows) and (objective.fitted.noisy or _repeats_differ(evidence)):
        merit = objective.mean(evidence.points[rows])
        # The rest are too far behind for their doubt to decide anything.
        leading = np.argsort(-merit, kind="stable")[:_WEIGHED]
        doubt = objective.predict(evidence.points[rows[leading]]).sd / 2
        merit -= doubt.max()
        merit[leading] += doubt.max() - doubt
    rows = rows[np.argsort(-merit, kind="stable")]
    for batch in np.split(rows, _FIRST_BATCH * 8 ** np.arange(5)):
        if len(batch):
            yield from batch[safe_set.holds(evidence.points[batch])].tolist()


def in_context(space: Space, evidence: Evidence, context: Floats | None) -> Mask:
    if context is None:
        return np.ones(len(evidence), dtype=bool)
    apart = np.abs(evidence.points[:, space.size :] - context)
    return np.asarray((apart <= space.context_reach).all(axis=1))


def at_setting(space: Space, evidence: Evidence, point: Floats) -> Mask:
    """The rows with this point's parameters, in a like context."""
    same = (np.abs(evidence.points - point)[:, : space.size] < 1e-9).all(axis=1)
    return np.asarray(same & in_context(space, evidence, point[space.size :]))


def _repeats_differ(evidence: Evidence) -> bool:
    """Whether the objective is seen to be noisy, whatever a fit makes of it."""
    for later in evidence.repeats:
        first = evidence.rows.get(evidence.trials[later].repeat_of, later)
        if abs(evidence.readings[later, 0] - evidence.readings[first, 0]) > 0:
            return True
    return False
