"""What a rule sees, and what it answers."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.model.gp import Belief
from msafeopt.search.columns.field import Field
from msafeopt.search.columns.slopes import Slopes
from msafeopt.study import Study
from msafeopt.study.region import Region
from msafeopt.study.space import points_at


class Heights(NamedTuple):
    """What bears on how high a cap is worth raising."""

    highest_tried: float
    """Running trials count."""
    lowest_boundary: float
    """Under this, no x seen so far would break a limit."""
    wall: Floats
    """By column: above this, violations leave nothing to hope for."""
    region: Region
    best_mean: float
    """The objective's mean at the best safe result."""
    poorest: float | None
    """While the search looks away from the best hill: the lowest mean that a trial may have."""


@dataclass(frozen=True, eq=False)
class Columns:
    """Candidates, as cells (columns, levels): one column is one x, with its values of `s`."""

    study: Study
    x: Floats
    s: Floats
    """Ascending in each column."""
    safe: Mask
    """The paper's S_t."""
    allowed: Mask
    """False where a trial would be a repeat, lie beside a failure, or be too long a jump."""
    edge: Mask | None
    """Without a cap: the safe cells beyond which the safe set ends."""
    objective: Field
    limits: list[Field]
    slopes: Slopes
    heights: Heights | None
    """None without a cap."""
    alive: Mask
    """By column: not eliminated for good."""
    prices: Floats
    """By column: what the default rule takes off its scores. None is negative."""
    wanted: int = 1
    """How many trials will be taken from them."""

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
        if self.heights is None:
            return self.safe
        tops = np.where(self.occupied, self.top, -1)
        return np.arange(self.s.shape[1]) <= tops[:, None]

    @cached_property
    def occupied(self) -> Mask:
        """By column: whether anything in it is safe."""
        return self.safe[self.rows, self.top]

    @cached_property
    def open(self) -> Mask:
        """The cells that may be handed out."""
        return self.inside & self.allowed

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
