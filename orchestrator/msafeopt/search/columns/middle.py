"""Under a cap, the search begins with the middle of each range, and leaves it only for a reason.

At the safe end the cap decides everything, so all gains read alike. Higher up, a model is least
sure of the corners. Left to itself, the search would therefore climb whichever column came first,
or one at the ends of the ranges, from where short steps never lead back. But people write a range
around the values that they think likely.
"""

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.study.space import Space

CORNER_PRICE = 1.2
"""In the model's units of the objective, whose readings span 3. A random column pays a third."""


def outwards(space: Space, points: Floats) -> Floats:
    """The first is moved to the middle, the second half way there, the third a third, and so on."""
    points, axes = points.copy(), _with_a_middle(space)
    points[:, axes] += (0.5 - points[:, axes]) / np.arange(1, len(points) + 1)[:, None]
    return points


def prices(space: Space, x: Floats) -> Floats:
    """By column: what is taken off its scores."""
    offsets = 2 * x[:, [index - 1 for index in _with_a_middle(space)]] - 1
    return np.asarray(CORNER_PRICE * (offsets**2).sum(axis=1) / (space.size - 1))


def _with_a_middle(space: Space) -> list[int]:
    return [index for index in range(1, space.size) if not space.axes[index].categorical]
