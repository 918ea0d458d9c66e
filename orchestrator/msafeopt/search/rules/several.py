"""The default rule, for several objectives: go where the most can be added to the front."""

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.search.columns import Choice, Columns, better
from msafeopt.search.front import Front
from msafeopt.search.rules.optimistic import beyond
from msafeopt.study.space import points_at

_BETA = 1.5
_ROOM_POWER = 0.3
"""Only short steps are safe near a limit, so a point is worth less by this power of its room."""
_CLIMB_PRICE = 2.0
"""A gain that lies a whole range of the cap higher counts for this many powers of e less."""
_MOST_CELLS = 4_000
_BEHIND = -100.0


def choose(columns: Columns, front: Front) -> Choice:
    rows, levels = np.nonzero(columns.open)
    rows, levels = (each[:: len(each) // _MOST_CELLS + 1] for each in (rows, levels))
    points, table = columns.points(rows, levels), np.full(columns.s.shape, -np.inf)
    scores = _scores(front.worth(points, _BETA))
    if columns.heights is None:
        if len(columns.objective.output.process.inputs) <= len(columns.study.parameters):
            # The first probes are there to find each slope.
            scores = columns.objective.at(rows, levels).spread
        else:
            rooms = [np.clip(-field.output.mean(points), 1e-3, 1) for field in columns.limits]
            scores += _ROOM_POWER * np.log(rooms).sum(axis=0)
    table[rows, levels] = scores
    choice = Choice(table.max(axis=1), table.argmax(axis=1))
    if columns.heights is None:
        return choice
    heights = beyond(columns, columns.heights)
    above = points_at(heights.ravel(), np.tile(columns.x, (len(heights), 1)))
    worth = _scores(front.worth(above, _BETA)).reshape(heights.shape)
    worth = (worth - _CLIMB_PRICE * (heights - columns.boundary)).max(axis=0)
    rising = columns.open_top & (heights[-1] > columns.boundary + 1e-3)
    return better(choice, Choice(np.where(rising, worth, -np.inf), columns.top))


def _scores(worth: Floats) -> Floats:
    return np.where(worth > 0, np.log(np.maximum(worth, 1e-30)), _BEHIND + 20 * worth)
