"""The default rule under a cap: go where the most is to be had, now or after a climb."""

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.safety.cap.heights import Cap
from msafeopt.search.columns import finish, middle
from msafeopt.search.columns.elsewhere import WORTHWHILE
from msafeopt.search.columns.table import Choice, Columns, better
from msafeopt.search.search import REDUNDANT, redundant
from msafeopt.study.space import points_at

# Prices are in the model's units of the objective, for a whole range of `s`.
_EXPOSURE_PRICE = 0.3
"""Of height that only the choice of x keeps safe, so that none is taken for nothing."""
_CLIMB_PRICE = 0.3
"""Of height that is not certified yet."""
_FIRST_CLIMB_REWARD = 3.0
"""Results near the safe end cannot show what height is worth, so one good column is climbed. Else
a cap with coarse levels stays low. With one other parameter, the ordinary trials do as well."""
_GOOD, _HIGHER = 0.7, 0.02
"""A column is worth the first climb if its boundary falls short of the best by less than the one,
and lies over every trial by the other."""
_DULL = 0.04
"""A trial whose result was known this well beforehand has taught nothing. Unless the search then
looks farther afield, it can spend all that is left on one spot."""
BOUND_SDS = 5.0
"""In the bound on what is left to gain. At 3.5, an unseen hill passes it in one run of eight."""
_FAR_BETAS = (1.3, 2.0, 2.8, 3.8)
"""Away from the best hill: the least of these at which something is worthwhile. With more than the
last, a study finds a few more hills, and pays for them with many poor trials."""
_SPARE_BETAS = (5.5, 8.0, 12.0, 20.0)
"""Spare workers go on to these, since on the best hill they would only learn what the others do."""
_SHARES = np.array([[0.3], [0.65], [1.0]])
"""Of the room above a boundary: the heights at which a climb is valued."""


def choose(columns: Columns) -> Choice:
    """Evaluate the most promising safe point, or the boundary under a more promising one."""
    objective, view = columns.objective, columns.view
    above = _Above(columns, view.cap) if view.cap else None
    if columns.study.search.goal == "every-x":
        choice = _best(columns, above, objective.output.beta)
        certain = np.where(columns.occupied, columns.best_certain(by_column=True), 0)
        return choice._replace(scores=choice.scores - certain)
    if above and view.poorest is not None:
        for beta in _FAR_BETAS + _SPARE_BETAS * (view.now.wanted > 1):
            choice = _best(columns, above, beta, view.best_mean + WORTHWHILE)
            if choice.scores.max() > view.best_mean + WORTHWHILE:
                return choice
    return _best(columns, above, _beta(columns))


class _Above:
    """Heights (3, columns) beyond the boundary, the objective there, and the price of any cell."""

    def __init__(self, columns: Columns, cap: Cap) -> None:
        self.heights = beyond(columns, cap)
        self.belief = columns.objective_at(self.heights)
        self.lowest_boundary, now = cap.lowest_boundary, columns.view.now
        # The finish leaves the middle if it pays.
        early = not columns.on_a_grid and finish.is_to_come(now)
        self.prices = middle.prices(now.known, columns.x) if early else np.zeros(len(columns.x))

    def exposure(self, s: Floats) -> Floats:
        return _EXPOSURE_PRICE * np.maximum(s - self.lowest_boundary, 0)


def _best(columns: Columns, above: _Above | None, beta: float, goal: float | None = None) -> Choice:
    """With a `goal`, only of what is away from the best hill, and could reach that."""
    every_x = columns.study.search.goal == "every-x"
    cells, objective = columns.open, columns.objective
    if columns.study.objective.monotone:
        cells = cells & (columns.s == columns.boundary[:, None])
    several = columns.view.now.wanted > 1
    floor = np.full(len(cells), -np.inf) if every_x or several else None
    if goal is not None:
        floor = np.full(len(cells), goal - WORTHWHILE * several)
    cost = None
    if above is not None and not every_x:
        cost = above.exposure(columns.s) + above.prices[:, None]
    scores, levels = objective.highest(cells, beta, floor, running=True, cost=cost)
    choice = Choice(scores, levels, beta=beta)
    if above is None:
        return choice
    worth = _worth_of_climbing(columns, above, beta)
    if goal is not None and (poorest := columns.view.poorest) is not None:
        rows = np.flatnonzero(scores > -np.inf)
        scores[rows[objective.at(rows, levels[rows]).mean < poorest]] = -np.inf
        worth[columns.at_boundary(objective).mean < poorest] = -np.inf
    return better(choice, Choice(worth, columns.top))


def _beta(columns: Columns) -> float:
    """Greedy while trials still teach something. After one that did not, look farther afield."""
    beta, search = min(1.3, 0.4 * len(columns.study.parameters)), columns.study.search
    if columns.objective.output.novelty >= _DULL:
        return beta
    # A study that ends on a small bound must look where that bound is large.
    return BOUND_SDS if search.stop_gain else beta + (1 if search.elsewhere else 0)


def _worth_of_climbing(columns: Columns, above: _Above, beta: float) -> Floats:
    """By column: the best upper bound of what lies above the boundary, less what it costs."""
    view, heights, (mean, _, spread) = columns.view, above.heights, above.belief
    boundary, highest = columns.boundary, np.vstack([view.results, view.now.running])[:, 0].max()
    # Each trial on the way up is about as poor as the boundary is now.
    shortfall = np.maximum(view.best_mean - columns.at_boundary(columns.objective).mean, 0)
    worth = mean + beta * spread - (_CLIMB_PRICE + shortfall) * (heights - boundary)
    if columns.study.search.goal == "global":
        worth -= above.exposure(heights) + above.prices
    parameters = len(columns.study.parameters)
    if parameters > 2 and highest < min(0.8 * above.lowest_boundary, 0.6, 0.13 * parameters):
        leading = (shortfall < _GOOD) & (boundary > highest + _HIGHER)
        worth += _FIRST_CLIMB_REWARD * np.maximum(heights - highest - 0.1, 0) * leading
    rising = columns.open_top & (heights[-1] > boundary + 1e-3)
    known = redundant(columns.at_boundary(columns.limits[0]))
    return np.where(rising, worth.max(axis=0) - REDUNDANT * known, -np.inf)


def beyond(columns: Columns, cap: Cap) -> Floats:
    """Heights (3, columns), from the boundary up to as high as it could come to lie.

    That is where the limited outputs would reach their limits, were they to keep their slopes.
    """
    boundary, top = columns.boundary, cap.wall(columns.x)
    for field in columns.limits:
        output = field.output
        mean, _, spread = columns.at_boundary(field)
        slack = output.limit - 3 * output.noise - mean + spread
        slope = output.mean_slope(points_at(boundary, columns.x))
        usual = max(float(np.median(slope)), 0.0)
        top = np.minimum(top, boundary + slack / np.maximum(slope, usual + 1e-6))
    heights = boundary + _SHARES * np.maximum(top - boundary, 0)
    region = columns.view.now.permits.region
    lawful = region.holds(points_at(heights.ravel(), np.tile(columns.x, (len(heights), 1))))
    return np.maximum.accumulate(np.where(lawful.reshape(heights.shape), heights, boundary))
