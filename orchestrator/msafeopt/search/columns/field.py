"""One output's posterior over a table of cells, worked out only where it can matter."""

import numpy as np

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.model.gp import Belief
from msafeopt.model.output import Output
from msafeopt.search.search import REDUNDANT, redundant
from msafeopt.study.space import points_at


class Field:
    """Cells are (columns, levels). Every answer is the one that computing all cells would give.

    A cell remembers its posterior from when it was last computed, or else the prior. Since then
    its standard deviation can only have fallen, and its mean has moved by at most
    `Output.mean_shift` of them. A cell that cannot change the answer within that is skipped.
    """

    def __init__(self, output: Output, x: Floats, s: Floats) -> None:
        self._x, self._s = x, np.ascontiguousarray(s)
        self._forget(output)

    def _forget(self, output: Output) -> None:
        shape = self._s.shape
        self.output = output
        self._mean = output.prior_mean(self._s)
        self._sd = np.full(shape, output.prior_sd)
        self._spread = np.empty(shape)
        self._depth = np.zeros(shape, dtype=np.intp)
        """How many readings each cell's posterior was given."""
        self._fresh = np.zeros(shape, dtype=bool)
        self._slack: Floats | None = None

    def update(self, output: Output) -> None:
        """Move on to a later posterior."""
        if output.scale is not self.output.scale:  # It has been refitted.
            self._forget(output)
        self.output = output
        self._fresh[:] = False
        self._slack = None

    def at(self, rows: Ints, levels: Ints) -> Belief:
        cells = rows * self._s.shape[1] + levels
        stale = ~self._fresh.take(cells)
        self._compute(rows[stale], cells[stale])
        return Belief(self._mean.take(cells), self._sd.take(cells), self._spread.take(cells))

    def under(self, cells: Mask, level: float) -> Mask:
        """Those of the cells whose upper confidence bound is at most `level`."""
        beta, shift = self.output.beta, self._shift()
        surely = self._mean + self._sd * np.sqrt(beta**2 + shift**2) <= level
        maybe = self._mean - self._sd * shift <= level
        rows, levels = _where(cells & maybe & ~surely)
        mean, sd, _ = self.at(rows, levels)
        surely[rows, levels] = mean + beta * sd <= level
        return np.asarray(cells & surely)

    def highest(
        self,
        cells: Mask,
        beta: float,
        floor: Floats | None = None,
        *,
        running: bool = False,
        cost: Floats | None = None,
    ) -> tuple[Floats, Ints]:
        """Each column's highest `mean + beta * sd` among the cells, and its level.

        A column that stays under its `floor` may get -inf instead. With no floor, that goes for
        all but the best column. `running` takes the spread for the standard deviation, and
        marks redundant cells down. A `cost`, which must not be negative, is taken off each cell.
        """
        shift = self._shift()
        bound = self._mean + self._sd * (np.sqrt(beta**2 + shift**2) if beta > 0 else shift)
        return self._search(cells, bound, (1.0, beta), floor, running, cost)

    def widest(self, cells: Mask) -> tuple[Floats, Ints]:
        """Like `highest`, for the half-width of the confidence interval."""
        beta = self.output.beta
        return self._search(cells, beta * self._sd, (0.0, beta), None, running=True)

    def _search(
        self,
        cells: Mask,
        bound: Floats,
        weights: tuple[float, float],
        floor: Floats | None,
        running: bool,
        cost: Floats | None = None,
    ) -> tuple[Floats, Ints]:
        def value(rows: Ints, levels: Ints) -> Floats:
            belief = self.at(rows, levels)
            values = weights[0] * belief.mean + weights[1] * belief[2 if running else 1]
            if running and weights[0]:
                values -= REDUNDANT * redundant(belief)
            return values if cost is None else values - cost[rows, levels]

        # The likeliest cell of each column goes first: its value rules most of the others out.
        guesses = np.where(cells, weights[0] * self._mean + weights[1] * self._sd, -np.inf)
        every = np.arange(len(cells))
        leads = guesses.argmax(axis=1)
        rows = np.flatnonzero(cells[every, leads])
        if floor is None:
            rows = rows[np.argsort(-guesses[rows, leads[rows]], kind="stable")[:64]]
            needed = np.full(len(cells), value(rows, leads[rows]).max(initial=-np.inf))
        else:
            needed = floor.copy()
            needed[rows] = np.maximum(floor[rows], value(rows, leads[rows]))
        rows, levels = _where(cells & (bound >= needed[:, None] - 1e-9))
        guesses.fill(-np.inf)
        guesses[rows, levels] = value(rows, levels)
        best = guesses.argmax(axis=1)
        return guesses[every, best], best

    def _shift(self) -> Floats:
        if self._slack is None:
            self._slack = self.output.mean_shift.take(self._depth)
        return self._slack

    def _compute(self, rows: Ints, cells: Ints) -> None:
        if not len(rows):
            return
        belief = self.output.predict(points_at(self._s.take(cells), self._x.take(rows, axis=0)))
        for table, values in zip((self._mean, self._sd, self._spread), belief, strict=True):
            table.ravel()[cells] = values
        self._depth.ravel()[cells] = len(self.output.mean_shift) - 1
        self._fresh.ravel()[cells] = True
        if self._slack is not None:
            self._slack.ravel()[cells] = 0


def _where(cells: Mask) -> tuple[Ints, Ints]:
    """`np.nonzero`, which is several times slower on two axes."""
    return np.divmod(np.flatnonzero(cells), cells.shape[1])
