"""The one interface of all guards."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from msafeopt.arrays import Floats, Mask
from msafeopt.safety.known import Known
from msafeopt.safety.moves import Moves


class Guard(ABC):
    """One claim that a move must meet. A guard can only refuse, so none can make a trial unsafe."""

    users = False
    """Whether it holds the search to something that the user has said."""

    def __init__(self, known: Known) -> None:
        self.known = known

    @abstractmethod
    def passes(self, moves: Moves) -> Mask: ...

    def passes_under(self, points: Floats) -> Mask:
        """Under a cap: what is still asked of points that lie under a certified one."""
        return np.ones(len(points), dtype=bool)


def pass_all(guards: Sequence[Guard], moves: Moves, among: Mask | None = None) -> Mask:
    """Each guard is asked only of the moves that have passed those before it."""
    passed, rows = np.zeros(len(moves.points), dtype=bool), np.arange(len(moves.points))
    if among is not None:
        rows, moves = rows[among], moves[among]
    for guard in guards:
        if len(rows) and np.count_nonzero(kept := guard.passes(moves)) < len(rows):
            rows, moves = rows[kept], moves[kept]
    passed[rows] = True
    return passed
