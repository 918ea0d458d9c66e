"""The curves of a similar system. There may be thousands, so they are thinned to fit."""

from collections.abc import Iterator, Mapping

import numpy as np

from msafeopt.optimizer.responses import Responses, size_of
from msafeopt.signals.earlier import distance
from msafeopt.signals.lining_up import Mark
from msafeopt.signals.misfits import misfit
from msafeopt.signals.response import Response
from msafeopt.signals.small_copies import thinned
from msafeopt.study import Study

MOST_BYTES = 160_000_000
_FEWEST_STEPS = 32
"""No response is thinned further. If they still do not fit, the later ones give only numbers."""


class PriorResponses(Responses):
    """None is let go for its age: a search's first results are those near the start.

    It shows none at all once the `rig` has a response that they cannot be compared with.
    """

    def __init__(self, study: Study, rig: Responses) -> None:
        super().__init__(study, sensed=False)
        self._rig = rig
        self._bytes_each = MOST_BYTES
        self._compared: tuple[tuple[int | None, int], str | None] = (None, 0), None

    def __iter__(self) -> Iterator[int]:
        return iter(()) if self.misfit() else super().__iter__()

    def of(self, trial_id: int) -> dict[str, Response]:
        return {} if self.misfit() else super().of(trial_id)

    def first_mark(self) -> Mark | None:
        return self._rig.first_mark() if self._rig.outlines else super().first_mark()

    def misfit(self) -> str | None:
        """A warning, if the rig's first response is of another kind than the prior's nearest."""
        first = next(iter(self._rig), None)
        if first is not None and self._held and self._compared[0] != (first, len(self._held)):
            setting = self._rig.outlines[first].setting
            like = min(self._held, key=lambda id: distance(setting, self.outlines[id].setting))
            fact = misfit(self._rig.of(first), super().of(like))
            self._compared = (first, len(self._held)), fact
        if first is None or not self._compared[1]:
            return None
        return (
            f"prior: {self._compared[1]}, so only the prior's numbers guide the search. Let both"
            " run the same experiment, and give their series and clocks in the same units."
        )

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
    return {name: thinned(each, steps) for name, each in responses.items()}
