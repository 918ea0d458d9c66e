"""How long a move is."""

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.model.metric import E_FOLDS

COUNTED = 3
"""A loop's gain is a product of about so many parameters. Were all counted, large studies would
hardly move."""


def length_of(steps: Floats) -> Floats:
    """For steps (count, any) in the metric: the sum of the few largest changes, in factors of e."""
    return np.asarray(E_FOLDS * np.sort(np.abs(steps), axis=1)[:, -COUNTED:].sum(axis=1))
