"""Several trials from one look at the candidates."""

import numpy as np

from msafeopt.arrays import Ints
from msafeopt.model.gp import Belief
from msafeopt.search.columns import Choice, Columns
from msafeopt.search.field import REDUNDANT, redundant

_WEIGHED = 160


def spread_out(columns: Columns, choice: Choice, count: int) -> Ints:
    """Up to `count` columns, best first. Each is chosen as if those before it were running."""
    rows = np.argsort(-choice.scores, kind="stable")[:_WEIGHED]
    rows = rows[choice.scores[rows] > -np.inf]
    if count == 1 or len(rows) < 2:
        return rows[:1]
    output = columns.objective.output
    covariance = output.covariance(columns.points(rows, choice.levels[rows]))
    before = columns.objective.at(rows, choice.levels[rows])
    scores, picks = choice.scores[rows] + REDUNDANT * redundant(before), list[int]()
    variances, factors = covariance.diagonal().copy(), np.empty((0, len(rows)))
    for _ in range(min(count, len(rows))):
        now = Belief(before.mean, before.sd, np.sqrt(np.maximum(variances, 0)))
        worth = scores - choice.beta * (before.spread - now.spread) - REDUNDANT * redundant(now)
        worth[picks] = -np.inf
        picks.append(pick := int(worth.argmax()))
        told = covariance[pick] - factors[:, pick] @ factors
        factors = np.vstack([factors, told / np.hypot(now.spread[pick], output.noise)])
        variances -= factors[-1] ** 2
    return rows[picks]
