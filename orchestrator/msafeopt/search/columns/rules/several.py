"""The default rule, for several objectives: go where the most can be added to the front."""

import numpy as np

from msafeopt.search.columns.rules.optimistic import beyond
from msafeopt.search.columns.table import Choice, Columns, better
from msafeopt.search.front import ModelledFront
from msafeopt.study.space import points_at

_CLIMB_PRICE = 2.0
"""A gain that lies a whole range of the cap higher counts for this many powers of e less."""
_MOST_CELLS = 4_000
"""Whose hypervolume is worked out. It bounds a step's time on a grid."""


def choose(columns: Columns, front: ModelledFront) -> Choice:
    rows, levels = np.nonzero(columns.open)
    rows, levels = (each[:: len(each) // _MOST_CELLS + 1] for each in (rows, levels))
    points, table = columns.points(rows, levels), np.full(columns.s.shape, -np.inf)
    table[rows, levels] = front.scores(points)
    choice = Choice(table.max(axis=1), table.argmax(axis=1))
    assert columns.view.cap is not None, "from a start, the local search finds a front"
    heights = beyond(columns, columns.view.cap)
    above = points_at(heights.ravel(), np.tile(columns.x, (len(heights), 1)))
    worth = front.scores(above).reshape(heights.shape)
    worth = (worth - _CLIMB_PRICE * (heights - columns.boundary)).max(axis=0)
    rising = columns.open_top & (heights[-1] > columns.boundary + 1e-3)
    return better(choice, Choice(np.where(rising, worth, -np.inf), columns.top))
