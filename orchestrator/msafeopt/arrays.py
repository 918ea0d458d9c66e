"""Names for the kinds of array that cross a function's edge, and a quicker `np.nonzero`."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]


def where(cells: Mask) -> tuple[Ints, Ints]:
    """`np.nonzero`, which is several times slower on two axes."""
    return np.divmod(cells.ravel().nonzero()[0], max(cells.shape[1], 1))
