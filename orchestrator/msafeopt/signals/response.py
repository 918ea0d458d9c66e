"""A series on its clock."""

from dataclasses import dataclass

import numpy as np

from msafeopt.arrays import Floats


@dataclass(frozen=True, eq=False)
class Response:
    clock: Floats
    """(samples,). It never goes back."""
    values: Floats
    """(samples, columns). Curves that share a clock may be stacked: (batch, samples, columns)."""
    delay: float = 0.0
    """What was taken off its clock, to line it up with the responses of other trials."""

    @property
    def duration(self) -> float:
        return float(self.clock[-1] - self.clock[0])

    def at(self, times: Floats) -> Floats:
        """The values (..., times, columns), on straight lines, and held beyond either end."""
        clock, values = self.clock, self.values
        if np.array_equal(times, clock):
            return values
        left = np.maximum(clock.searchsorted(times, side="right") - 1, 0)
        between = (times > clock[left]) & (left < len(clock) - 1)
        right = left + between
        share = (times - clock[left]) / np.where(between, clock[right] - clock[left], np.inf)
        low, high = values.take(left, axis=-2), values.take(right, axis=-2)
        return np.where(between[:, None], low + share[:, None] * (high - low), low)

    def filled(self) -> "Response":
        """Each NaN takes the last number before it in its column, or else the first."""
        known = ~np.isnan(self.values)
        if known.all():
            return self
        rows = np.where(known, np.arange(len(known))[:, None], known.argmax(axis=0))
        rows = np.maximum.accumulate(rows, axis=0)
        return Response(self.clock, np.take_along_axis(self.values, rows, axis=0))

    def around(self, after: float | None, before: float | None) -> "Response":
        """The fewest of its own samples that span these times. None is that end."""
        first, last = 0, len(self.clock)
        if after is not None:
            first = max(int(np.searchsorted(self.clock, after, side="right")) - 1, 0)
        if before is not None:
            last = int(np.searchsorted(self.clock, before, side="left")) + 1
        return Response(self.clock[first:last], self.values[..., first:last, :])

    def within(self, after: float | None, before: float | None) -> "Response":
        """Its own samples from `after` to `before`, both included. There may be none."""
        if after is None and before is None:
            return self
        # So that 0.1 + 0.2, or a stamp that has been counted from 1970, is still at 0.3.
        slack = 1e-3 * self.duration / len(self.clock)
        first = None if after is None else np.searchsorted(self.clock, after - slack, "left")
        last = None if before is None else np.searchsorted(self.clock, before + slack, "right")
        return Response(self.clock[first:last], self.values[..., first:last, :])

    def between(self, after: float | None, before: float | None) -> "Response":
        """From exactly `after` to exactly `before`, as far as it goes. Ends are interpolated."""
        if after is None and before is None:
            return self
        part = self.around(after, before)
        clock = np.clip(part.clock, after, before)
        values = part.values.copy()
        for end in (0, -1):
            if clock[end] != part.clock[end]:
                values[..., [end], :] = part.at(clock[[end]])
        return Response(clock, values)
