"""The curves of a similar system. There may be thousands, so they are thinned to fit."""

from collections.abc import Iterator, Mapping

import numpy as np

from msafeopt.optimizer.responses import Responses, size_of
from msafeopt.study import Study
from msafeopt.signals.response import Response

MOST_BYTES = 160_000_000
_FEWEST_STEPS = 32
"""No response is thinned further. If they still do not fit, the later ones give only numbers."""
_WARP = 1.5
"""The kept samples lie closer at the beginning, where a step response moves fastest."""
_SHORTEST, _LONGEST = 0.5, 10.0
"""Times the length of the rig's response. Beyond these it is another experiment, or unit."""


class PriorResponses(Responses):
    """None is let go for its age: a search's first results are those near the start.

    It shows none at all once the `rig` has a response that they cannot be compared with.
    """

    def __init__(self, study: Study, rig: Responses) -> None:
        super().__init__(study)
        self._rig = rig
        self._bytes_each = MOST_BYTES

    def __iter__(self) -> Iterator[int]:
        return iter(()) if self.misfit() else super().__iter__()

    def of(self, trial_id: int) -> dict[str, Response]:
        return {} if self.misfit() else super().of(trial_id)

    def misfit(self) -> str | None:
        """A warning, if the rig's first response is of another kind than the prior's first."""
        ours = self._rig.first_shapes
        for name, theirs in self.first_shapes.items():
            if name not in ours:
                continue
            if theirs.columns != ours[name].columns:
                fact = f"has {theirs.columns} columns there, and {ours[name].columns} here"
            elif not _SHORTEST * ours[name].end <= theirs.end <= _LONGEST * ours[name].end:
                fact = f"ends at {theirs.end:g} there, and at {ours[name].end:g} here"
            else:
                continue
            return (
                f"prior: the series {name!r} {fact}, so only the prior's numbers guide the search."
                " Let both run the same experiment, and give their clocks in the same unit."
            )
        return None

    def _make_room(self) -> None:
        newest = next(reversed(self._held))
        self._thin(newest)
        if self._bytes > MOST_BYTES and self._bytes_each > MOST_BYTES // len(self._held) // 2:
            # With room for as many again, so that this is seldom done.
            self._bytes_each = MOST_BYTES // len(self._held) // 2
            for id in self._held:
                self._thin(id)
        if self._bytes > MOST_BYTES:
            self._bytes -= size_of(self._held.pop(newest))

    def _thin(self, id: int) -> None:
        smaller = thinned_to(self._held[id], self._bytes_each)
        self._bytes += size_of(smaller) - size_of(self._held[id])
        self._held[id] = smaller


def thinned_to(responses: Mapping[str, Response], most_bytes: int) -> dict[str, Response]:
    """One trial's responses, with fewer samples if they take more than this."""
    if size_of(responses) <= most_bytes:
        return dict(responses)
    columns = [each.values.shape[1] for each in responses.values()]
    rows = most_bytes // (8 * (sum(columns) + len(columns))) - 4 * max(columns) - 1
    # A power of two, so that thinning again keeps some of the same times.
    steps = 2 ** int(np.log2(max(rows, _FEWEST_STEPS)))
    return {name: _thinned(each, steps) for name, each in responses.items()}


def _thinned(response: Response, steps: int) -> Response:
    """It keeps each column's extremes, and both sides of its steepest step, such as a command's."""
    clock, values = response.clock, response.values
    if len(clock) <= steps + 1:
        return response
    times = clock[0] + response.duration * np.linspace(0, 1, steps + 1) ** _WARP
    nearest = np.interp(times, clock, np.arange(len(clock))).round().astype(np.intp)
    slopes = np.abs(np.diff(values, axis=0)) / (np.diff(clock)[:, None] + 1e-9 * response.duration)
    steepest = slopes.argmax(axis=0)
    marks = (nearest, values.argmin(axis=0), values.argmax(axis=0), steepest, steepest + 1)
    rows = np.unique(np.concatenate(marks))
    clock, values = clock[rows], values[rows]
    clock.flags.writeable = values.flags.writeable = False
    return Response(clock, values)
