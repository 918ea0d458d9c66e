"""What violations rule out, even where the user has vouched for it."""

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Mask
from msafeopt.safety import constants
from msafeopt.safety.known import Known
from msafeopt.study.space import points_at


def ruled_out(known: Known, points: Floats) -> Mask:
    """A violation's point, and its surroundings. An abort teaches the model nothing else."""
    if not len(known.violations):
        return np.zeros(len(points), dtype=bool)
    if known.study.capped:
        return points[:, 0] > wall(known, points[:, 1:])
    places = known.ruler(points)
    to_violation = cdist(places, known.ruler(known.violations)).min(axis=1)
    to_safety = np.where(known.vouched(points), 0, cdist(places, known.places).min(1, initial=9))
    beside = (to_violation < constants.UNDER_VIOLATION) & ~known.vouched(points)
    return np.asarray(beside | (constants.TOWARDS_VIOLATION * to_violation <= to_safety + 1e-9))


def wall(known: Known, x: Floats) -> Floats:
    """With a cap, by column: all above a violation is ruled out, and nearby almost as much."""
    if not len(known.violations):
        return np.ones(len(x))
    features = known.space.features
    across = cdist(features(points_at(0, x))[:, 1:], features(known.violations)[:, 1:])
    if known.study.model.kind == "plain":
        across = np.where(across < 1e-9, 0, np.inf)
    walls: Floats = (known.violations[:, 0] - constants.UNDER_VIOLATION + across / 2).min(axis=1)
    return np.minimum(walls, 1)
