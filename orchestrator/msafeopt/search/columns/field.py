"""One output's posterior over a table of cells, worked out only where it can matter."""

import math

import numpy as np

from msafeopt.arrays import Floats, Ints, Mask, where
from msafeopt.model.gp import Belief
from msafeopt.model.output import Output
from msafeopt.search.search import REDUNDANT, redundant
from msafeopt.study.space import points_at

_TALL = 36
"""Levels. Among fewer, over a quarter would be computed anyway."""
_FIRST = 64
"""Columns whose likeliest cell is computed at once, in a search for the best of all."""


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
        self._mean = np.full(shape, output.prior_mean)
        self._sd = np.full(shape, output.prior_sd)
        self._error = np.zeros(shape)
        """How far the remembered mean may be from the mean of that time."""
        self._spread = np.empty(shape)
        self._depth = np.zeros(shape, dtype=np.intp)
        """How many readings each cell's posterior was given."""
        self._fresh = np.zeros(shape, dtype=bool)

    def update(self, output: Output) -> None:
        """Move on to a later posterior."""
        if output.scale is not self.output.scale:  # It has been refitted.
            self._forget(output)
        self.output = output
        self._fresh[:] = False

    def at(self, rows: Ints, levels: Ints) -> Belief:
        cells = rows * self._s.shape[1] + levels
        stale = ~self._fresh.take(cells)
        self._compute(rows[stale], cells[stale])
        return Belief(self._mean.take(cells), self._sd.take(cells), self._spread.take(cells))

    def under(self, cells: Mask, level: float) -> Mask:
        """Those of the cells whose upper confidence bound is at most `level`."""
        self._prepare(cells)
        beta, shifts = self.output.beta, self.output.mean_shift.take(self._depth)
        surely = self._mean + self._error + self._sd * self._reach(beta).take(self._depth) <= level
        maybe = self._mean - self._error - self._sd * shifts <= level
        rows, levels = where(cells & maybe & ~surely)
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
        return self._search(cells, (1.0, beta), floor, running, cost)

    def widest(self, cells: Mask) -> tuple[Floats, Ints]:
        """Like `highest`, for the half-width of the confidence interval."""
        return self._search(cells, (0.0, self.output.beta), None, running=True)

    def _search(
        self,
        cells: Mask,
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

        values, best = np.full(len(cells), -np.inf), np.zeros(len(cells), dtype=np.intp)
        if not len(rows := np.flatnonzero(cells.any(axis=1))):
            return values, best
        self._prepare(cells)
        # Only the corner of the table that holds the cells is looked at.
        across = slice(rows[0], rows[-1] + 1)
        part = across, slice(np.flatnonzero(cells[across].any(axis=0))[-1] + 1)
        means, sds = self._mean[part] * weights[0], self._sd[part]
        np.copyto(means, -np.inf, where=~cells[part])
        bound = guesses = means + weights[1] * sds
        if weights[0]:
            bound = self._reach(weights[1]).take(self._depth[part])
            bound *= sds
            bound += means
            bound += self._error[part]

        # The likeliest cell of each column goes first: its value rules most of the others out.
        leads, needed = guesses.argmax(axis=1)[rows - rows[0]], np.full(len(cells), np.inf)
        if floor is None:
            first = np.argsort(-guesses[rows - rows[0], leads], kind="stable")[:_FIRST]
            needed[rows] = value(rows[first], leads[first]).max()
        else:
            needed[rows] = np.maximum(floor[rows], value(rows, leads))
        at, levels = where(bound >= needed[across, None] - 1e-9)
        at += rows[0]
        np.maximum.at(values, at, found := value(at, levels))
        wins = np.flatnonzero(found == values[at])[::-1]  # Of equals, the lowest is written last.
        best[at[wins]] = levels[wins]
        return values, best

    def _reach(self, beta: float) -> Floats:
        """By depth: the most that `mean + beta * sd` can be over the remembered mean, in the
        remembered standard deviations."""
        return np.asarray(np.hypot(max(beta, 0), self.output.mean_shift))

    def _prepare(self, cells: Mask) -> None:
        """A chance to learn cheaply of these cells, before they are searched."""

    def _compute(self, rows: Ints, cells: Ints) -> None:
        if not len(rows):
            return
        belief = self.output.predict(points_at(self._s.take(cells), self._x.take(rows, axis=0)))
        for table, values in zip((self._mean, self._sd, self._spread), belief, strict=True):
            table.ravel()[cells] = values
        self._depth.ravel()[cells] = len(self.output.mean_shift) - 1
        self._fresh.ravel()[cells] = True
        self._error.ravel()[cells] = 0


class GridField(Field):
    """One whose columns all have the same, many levels, and which lives from choice to choice.

    After a refit it remembers nothing. It then computes only every few levels, and the cells
    between remember the straight line from one of those to the next. With p the prior's standard
    deviation of a cell's distance from that line, the mean is off it by at most p times the whole
    `mean_shift`, and the standard deviation is over it by at most p.
    """

    def _forget(self, output: Output) -> None:
        super()._forget(output)
        self._blank = self._s.shape[1] >= _TALL

    def _prepare(self, cells: Mask) -> None:
        if not self._blank:
            return
        self._blank = False
        # The levels that are computed, and each one's share in the line at every level.
        heights, count = self._s[0], self._s.shape[1]
        knots = np.linspace(0, count - 1, round(1.5 * math.sqrt(count))).astype(np.intp)
        places = np.interp(heights, heights[knots], np.arange(len(knots)))
        shares = np.maximum(1 - np.abs(places - np.arange(len(knots))[:, None]), 0)

        # (columns, gaps between knots): those that hold any of the cells.
        between = np.logical_or.reduceat(cells, knots[:-1], axis=1)
        none = np.zeros((len(cells), 1), dtype=bool)
        rows, ends = where(np.hstack([between, none]) | np.hstack([none, between]))
        self.at(rows, knots[ends])

        column = points_at(heights, np.repeat(self._x[:1], count, axis=0))
        off_line = self.output.off_line(column, knots, shares)
        drawn = between[:, np.searchsorted(knots[1:-1], np.arange(count), "right")] & ~self._fresh
        np.copyto(self._mean, self._mean[:, knots] @ shares, where=drawn)
        np.copyto(self._sd, self._sd[:, knots] @ shares + off_line, where=drawn)
        np.copyto(self._error, off_line * self.output.mean_shift[0], where=drawn)
        self._depth[drawn] = len(self.output.mean_shift) - 1
