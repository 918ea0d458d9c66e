"""Under a cap, the search begins with the middle of each range, and leaves it only for a reason.

At the safe end the cap decides everything, so all gains read alike. Higher up, a model is least
sure of the corners. Left to itself, the search would therefore climb whichever column came first,
or one at the ends of the ranges, from where short steps never lead back. But people write a range
around the values that they think likely.

A `prior` knows better, and its best setting takes the middle's place.
"""

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.safety.known import Known
from msafeopt.study.space import points_at

CORNER_PRICE = 1.2
"""In the model's units of the objective, whose readings span 3. A random column pays a third."""


def centre(known: Known, context: Floats) -> Floats:
    """(axes,): the middle of the ranges, or the prior's best setting that kept the limits."""
    space, prior = known.space, known.likeness
    if prior and (usable := prior.safe & space.in_context(prior.points, context)).any():
        return np.array(prior.points[usable][prior.merits[usable].argmax()])
    return np.full(len(space.axes), 0.5)


def outwards(known: Known, points: Floats) -> Floats:
    """The first is moved to the centre, the second half way there, the third a third, and so on."""
    points, axes = points.copy(), _with_a_middle(known)
    there = centre(known, points[0, known.space.size :])[axes]
    points[:, axes] += (there - points[:, axes]) / np.arange(1, len(points) + 1)[:, None]
    return points


def prices(known: Known, x: Floats) -> Floats:
    """By column: what is taken off its scores."""
    size = known.space.size
    offsets = 2 * (points_at(0, x) - centre(known, x[0, size - 1 :]))[:, _with_a_middle(known)]
    return np.asarray(CORNER_PRICE * (offsets**2).sum(axis=1) / max(size - 1, 1))


def _with_a_middle(known: Known) -> list[int]:
    space = known.space
    return [index for index in range(1, space.size) if not space.axes[index].categorical]
