"""Where a rig lands when it is sent a command, as its `readback` tells.

The search works in commands, so a result is learnt at the command that *usually* leads to the
value that was read back. If the rig always adds 3%, that is the command that was sent. If it
saturated, or missed a write, it is another.
"""

import numpy as np

from msafeopt.arrays import Floats

_NEIGHBOURS = 5
"""The nearest readbacks, whose median line says what to send. So two odd ones do not count."""
_SLOPES = (0.25, 4.0)
"""Of that line. Noise between close readbacks could otherwise give it any slope."""


def usual_command(value: float, sent: Floats, used: Floats) -> float:
    """By a robust line (Theil and Sen's) through the results that read back nearest to `value`.

    All are coordinates on one axis: `sent` and `used` hold one for each result.
    """
    sent, used = np.unique(np.column_stack([sent, used]), axis=0).T
    # Where several commands gave one value, the rig was not following. The closest may have been.
    order = np.lexsort((np.abs(sent - used), used))
    values, firsts, counts = np.unique(used[order], return_index=True, return_counts=True)
    if (counts == 1).any():
        values, firsts = values[counts == 1], firsts[counts == 1]
    nearest = np.argsort(np.abs(values - value), kind="stable")[:_NEIGHBOURS]
    x, y = values[nearest], sent[order][firsts][nearest]
    first, second = np.triu_indices(len(x), 1)
    slopes = (y[first] - y[second]) / (x[first] - x[second])
    slope = np.clip(np.median(slopes), *_SLOPES) if len(slopes) else 1.0
    return float(np.clip(np.median(y + slope * (value - x)), 0, 1))
