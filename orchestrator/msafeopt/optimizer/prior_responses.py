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
"""Of all of them together."""
_FEWEST_STEPS = 32
"""No response is thinned further. If they still do not fit, the later ones give only numbers."""


class PriorResponses(Responses):
    """None is let go for its age: a search's first results are those near the start.

    It shows none of a scenario once the `rig` has a response that they cannot be compared with.
    """

    def __init__(self, study: Study, rig: Responses) -> None:
        super().__init__(study, sensed=False)
        self._rig = rig
        self._bytes_each = MOST_BYTES
        self._compared: dict[str | None, tuple[tuple[int, int], str | None]] = {}

    def __iter__(self) -> Iterator[int]:
        return (id for id in self._held if not self._misfit_in(self.outlines[id].scenario))

    def of(self, trial_id: int) -> dict[str, Response]:
        """Lined up anew each time, since the rig's first response and thinning change them."""
        shown = trial_id in self._held and not self._misfit_in(self.outlines[trial_id].scenario)
        return self._line_up(trial_id) if shown else {}

    def first_mark(self, scenario: str | None) -> Mark | None:
        has_run = any(self._rig._of_scenario(scenario))
        return self._rig.first_mark(scenario) if has_run else super().first_mark(scenario)

    def keep_baseline(self, trial_id: int, baseline: Mapping[str, Response]) -> None:
        """Its twins have all been run."""

    def misfit(self) -> str | None:
        """A warning, if the rig's first response is of another kind than the prior's nearest."""
        fact = next(filter(None, map(self._misfit_in, self._study.scenarios or [None])), None)
        return fact and (
            f"prior: {fact}, so only the prior's numbers guide the search. Let both"
            " run the same experiment, and give their series and clocks in the same units."
        )

    def _misfit_in(self, scenario: str | None) -> str | None:
        rig = self._rig
        first = next((id for id in rig if rig.outlines[id].scenario == scenario), None)
        if first is None:
            return None
        compared, fact = self._compared.get(scenario, (None, None))
        if compared != (first, len(self._held)):
            setting = rig.outlines[first].setting
            held = (each for each in self._of_scenario(scenario) if each.id in self._held)
            like = min(held, key=lambda each: distance(setting, each.setting), default=None)
            fact = misfit(rig.of(first), self._line_up(like.id)) if like else None
            self._compared[scenario] = (first, len(self._held)), fact
        return fact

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
