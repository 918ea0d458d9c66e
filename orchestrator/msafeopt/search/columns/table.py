"""What a rule sees, and what it answers."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.model.gp import Belief
from msafeopt.search.columns.field import Field
from msafeopt.search.columns.view import View
from msafeopt.study.space import points_at


class Columns:
    """Candidates, as cells (columns, levels): one column is one x, with its values of `s`."""

    def __init__(
        self,
        view: View,
        x: Floats,
        s: Floats,
        safe: Mask,
        edge: Mask | None = None,
        fields: list[Field] | None = None,
        alive: Mask | None = None,
    ) -> None:
        """`s` ascends in each column. A grid brings its own `fields`, and what is `alive`."""
        self.view, self.study, self.x, self.s = view, view.now.study, x, s
        self.safe = safe
        """The paper's S_t."""
        self.edge = edge
        """Without a cap: the safe cells beyond which the safe set ends."""
        self.objective, *self.limits = fields or [Field(output, x, s) for output in view.outputs]
        self.on_a_grid = fields is not None
        self.alive = np.ones(len(x), dtype=bool) if alive is None else alive
        """By column: not eliminated for good."""

    @cached_property
    def rows(self) -> Ints:
        return np.arange(len(self.x))

    @cached_property
    def top(self) -> Ints:
        """The level of each column's boundary; 0 where nothing is safe."""
        last = self.s.shape[1] - 1 - self.safe[:, ::-1].argmax(axis=1)
        return np.where(self.safe[self.rows, last], last, 0)

    @cached_property
    def boundary(self) -> Floats:
        """The paper's s_t^(x)."""
        return self.s[self.rows, self.top]

    @cached_property
    def inside(self) -> Mask:
        """With a cap, all that lies at or under the boundary is safe by monotonicity."""
        if self.view.cap is None:
            return self.safe
        tops = np.where(self.occupied, self.top, -1)
        return np.arange(self.s.shape[1]) <= tops[:, None]

    @cached_property
    def occupied(self) -> Mask:
        """By column: whether anything in it is safe."""
        return self.safe[self.rows, self.top]

    @cached_property
    def open(self) -> Mask:
        """The cells that may be handed out: no repeat, long jump, or neighbour of a failure."""
        now = self.view.now
        cells = now.permits.allowed(self.x, self.s, self.inside)
        if self.view.cap and now.known.evidence.banded:
            cells[cells] = now.safe_set.holds_under(self.points(*np.nonzero(cells)))
        return cells

    @cached_property
    def open_top(self) -> Mask:
        return self.open[self.rows, self.top]

    def points(self, rows: Ints, levels: Ints) -> Floats:
        return points_at(self.s[rows, levels], self.x[rows])

    def at_boundary(self, field: Field) -> Belief:
        return field.at(self.rows, self.top)

    def best_certain(self, *, by_column: bool = False) -> Floats:
        """The highest lower bound of the objective in the safe set."""
        floor = np.full(len(self.x), -np.inf) if by_column else None
        values, _ = self.objective.highest(self.safe, -self.objective.output.beta, floor)
        return values if by_column else np.full(len(self.x), values.max())

    def objective_at(self, heights: Floats) -> Belief:
        """The objective at heights (any count, columns), inside the boundary or not."""
        points = points_at(heights.ravel(), np.tile(self.x, (len(heights), 1)))
        return Belief(*(v.reshape(heights.shape) for v in self.objective.output.predict(points)))


class Choice(NamedTuple):
    """A rule's answer: in each column one level, and a score. The highest score is evaluated."""

    scores: Floats
    """-inf where the column has no candidate."""
    levels: Ints
    eliminated: Mask | None = None
    beta: float = 0.0
    """How many of the objective's standard deviations are in a score."""


def better(first: Choice, second: Choice) -> Choice:
    """In each column, the candidate with the higher score; the first on a tie."""
    wins = second.scores > first.scores
    scores = np.where(wins, second.scores, first.scores)
    return first._replace(scores=scores, levels=np.where(wins, second.levels, first.levels))
