"""The curves behind the measures of completed trials."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from msafeopt.optimizer.judge import Verdict
from msafeopt.study import Study
from msafeopt.signals.flaws import is_short
from msafeopt.signals.response import Response

MOST_BYTES = 160_000_000
"""Past this the oldest trials' responses are let go, and their numbers are left."""
RECENT = 15
"""Trials. So many set the length that a response is expected to have."""


class Shape(NamedTuple):
    end: float
    columns: int


class Responses:
    """By trial, in order of completion. Each is a small copy: see `Recording.for_models`.

    A trial has none if it failed, or if a measure of it was given or corrected as a number.
    """

    def __init__(self, study: Study) -> None:
        measures = study.measures.values()
        self._open_ended = {m.series for m in measures if m.before is None and m.shortest is None}
        self._held: dict[int, dict[str, Response]] = {}
        self._bytes = 0
        self._shapes: dict[int, dict[str, Shape]] = {}
        self._warned: set[str] = set()

    def __iter__(self) -> Iterator[int]:
        """The ids of the trials whose responses are held."""
        return iter(self._held)

    @property
    def first_shapes(self) -> dict[str, Shape]:
        """By series: what the first response was like. Empty before there is one."""
        return next(iter(self._shapes.values()), {})

    def of(self, trial_id: int) -> dict[str, Response]:
        """By the names that the measures use, targets included. Empty if there are none."""
        return self._held.get(trial_id, {})

    def arrived(self, trial_id: int) -> bool:
        """Whether it has had responses, though they may have been let go since."""
        return trial_id in self._shapes

    def keep(self, trial_id: int, responses: Mapping[str, Response]) -> None:
        """In place of any that it had."""
        self._bytes += size_of(responses) - size_of(self._held.get(trial_id, {}))
        if not responses:
            self._held.pop(trial_id, None)
            self._shapes.pop(trial_id, None)
            return
        self._held[trial_id] = dict(responses)
        self._shapes[trial_id] = {
            name: Shape(float(each.clock[-1]), each.values.shape[1])
            for name, each in responses.items()
        }
        self._make_room()

    def take(self, verdict: Verdict) -> list[str]:
        """Keep a new result's responses. Returns what the user should be told of them."""
        trial, first = verdict.trial, list(self._shapes) if len(self._shapes) == 1 else []
        self.keep(trial.id, verdict.responses)
        warnings = [
            f"The measure {name!r} is left out where it cannot be worked out, as in trial"
            f" {trial.id}: {flaw}."
            for name, flaw in verdict.left_out.items()
            if name not in self._warned
        ]
        self._warned |= verdict.left_out.keys()
        # The first response had no other to be compared with.
        for id in first:
            for name, shape in self._shapes.get(trial.id, {}).items():
                then, end = self._shapes[id].get(name, shape).end, shape.end
                if name in self._open_ended and is_short(then, [end]):
                    warnings.append(
                        f"The series {name!r} ends at {then:g} in trial {id}, and"
                        f" at {end:g} in the next. If that trial was cut short, withdraw its result"
                        " with `correct`."
                    )
        return warnings

    def ends(self, before: int | None = None) -> dict[str, list[float]]:
        """By series: when it ended in recent trials, or in those that came `before` this one."""
        ids = list(self._shapes)
        if before in self._shapes:
            ids = ids[: ids.index(before)]
        ends = defaultdict(list)
        for id in ids[-RECENT:]:
            for name, shape in self._shapes[id].items():
                ends[name].append(shape.end)
        return dict(ends)

    def _make_room(self) -> None:
        while self._bytes > MOST_BYTES:
            self._bytes -= size_of(self._held.pop(next(iter(self._held))))


def size_of(responses: Mapping[str, Response]) -> int:
    return sum(each.clock.nbytes + each.values.nbytes for each in responses.values())
