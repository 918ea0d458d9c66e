"""A recording that comes twice, as from a buffer or a file that was not renewed.

Noise is never the same twice. A simulator's may be, at one setting or in an axis that the changed
gains do not reach. And without noise, many settings may give one response.
"""

import math
from collections.abc import Mapping

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.signals.earlier import Earlier, digests_of
from msafeopt.signals.holds import columns_in
from msafeopt.signals.response import Response
from msafeopt.study.keys import Keys

_FEWEST_TURNS, _TURNS = 12, 0.15
"""Noise turns round at least so often, and at this share of its changes."""
_UNEVEN = 4
"""A solver's steps differ by more than this factor, and a logger's by less."""


def seen_before(
    study: Keys, sensed: Mapping[str, Response], earlier: Earlier
) -> tuple[str, int] | None:
    """A series that cannot be this trial's, and the id of the trial whose it is."""
    digests, setting = digests_of(sensed), earlier.setting
    for other in earlier.outlines:
        if digests.isdisjoint(other.digests):
            continue
        same = {n: each for n, each in sensed.items() if n in dict(digests & other.digests)}
        changed = [setting.get(name) != other.setting.get(name) for name in study.parameters]
        whole = len(same) == len(sensed)
        for column in columns_in(same) if (any if whole else all)(changed) else ():
            noisy = _is_random(column.values, 1e-5 * column.swing) and (whole or column.moves)
            one_clock = math.isclose(column.clock[-1], other.ends[column.name], rel_tol=1e-9)
            if noisy or (whole and one_clock and _jitters(column.clock)):
                return column.name, other.id
    return None


def _jitters(clock: Floats) -> bool:
    """An even clock does not, though thinning or rounding gives it a few sizes of step."""
    steps = np.diff(clock)
    if not steps.max() < _UNEVEN * steps.min():
        return False
    return len(np.unique(np.round(steps / steps.mean(), 2))) > _FEWEST_TURNS


def _is_random(values: Floats, least: float) -> bool:
    """Changes under the `least` are rounding."""
    changes = np.diff(values)
    changes = changes[np.abs(changes) > least]
    turns = (changes[1:] * changes[:-1] < 0).sum()
    return bool(turns >= max(_FEWEST_TURNS, _TURNS * len(changes)))
