"""Where one series is the rate of another, as a speed is of an angle, each checks the other."""

from collections.abc import Iterable

import numpy as np

from msafeopt.signals.holds import Column, Hold

_FITS, _SEEN = 0.1, 0.5
"""Outside the hold they agree within a share of the readings, which reach a share of its level."""
_CLEARLY, _AT_LEAST = 3, 0.03
"""They disagree by so many times their worst misfit elsewhere, and by a share of the level."""


def disagreement(
    column: Column, hold: Hold, others: Iterable[Column]
) -> tuple[Column, float] | None:
    """A series whose rate this one is everywhere but at the level of its hold; and that rate,
    where it is furthest from the level."""
    clock, held = column.clock, column.values == hold.level
    width = max(min(hold.length // 2, int((~held).sum()) // 4), 2)
    spans = clock[width:] - clock[:-width]
    counts = np.append(0, held.cumsum())
    free = (counts[width + 1 :] == counts[: -width - 1]) & (spans > 0)
    inside = np.zeros(len(spans), dtype=bool)
    inside[hold.first : hold.stop - width] = spans[hold.first : hold.stop - width] > 0
    if free.sum() < 2 * width or not inside.any():
        return None
    areas = np.append(0, np.cumsum(np.diff(clock) * (column.values[1:] + column.values[:-1]) / 2))
    means = (areas[width:] - areas[:-width])[free] / spans[free]
    if (seen := np.abs(means).max()) < _SEEN * abs(hold.level):
        return None
    for other in others:
        if other.clock[0] > clock[width] or other.clock[-1] < clock[-width]:
            continue
        values = np.interp(clock, other.clock, other.values)
        rates = (values[width:] - values[:-width]) / np.where(spans > 0, spans, np.inf)
        rates *= rates[free] @ means / (rates[free] @ rates[free] + 1e-300)
        misfit = np.abs(rates[free] - means).max()
        furthest = float(rates[inside][np.abs(rates[inside] - hold.level).argmax()])
        least = _CLEARLY * misfit + _AT_LEAST * seen
        if misfit < _FITS * seen and abs(furthest - hold.level) > least:
            return other, furthest
    return None
