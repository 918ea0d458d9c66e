"""The pairs of results that measured one setting. They alone tell noise and drift from a slope."""

import numpy as np

from msafeopt.arrays import Ints
from msafeopt.model.evidence import Evidence

_SAME_SETTING = 1e-3
"""In the unit cube. A rig that is sent to one setting twice may report two, a little apart."""


def repeat_pairs(evidence: Evidence, column: int) -> tuple[Ints, Ints]:
    """The rows of the first believed reading at each repeat's setting, and of the repeat."""
    read, pairs = ~np.isnan(evidence.readings[:, column]), []
    read[evidence.rows_of(evidence.review.doubts)] = False
    settings = evidence.points[:, : evidence.size]
    for later, rows in evidence.repeats.items():
        named = evidence.rows.get(evidence.trials[later].repeat_of, later)
        if named not in rows and np.abs(settings[named] - settings[later]).max() <= _SAME_SETTING:
            rows = [*rows, named]
        first = min((row for row in rows if read[row]), default=later)
        if read[later] and first < later:
            pairs.append((first, later))
    firsts, laters = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
    return firsts, laters


def repeats_differ(evidence: Evidence, column: int) -> bool:
    first, later = repeat_pairs(evidence, column)
    return bool((evidence.readings[first, column] != evidence.readings[later, column]).any())
