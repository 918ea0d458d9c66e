"""The curves behind the measures of completed trials."""

from collections.abc import Iterator, Mapping
from itertools import takewhile

from msafeopt.optimizer.judge import Verdict
from msafeopt.signals.cautions import cautions_of
from msafeopt.signals.earlier import Earlier, Outline, outline_of, short_after_all
from msafeopt.signals.lining_up import Mark, lined_up
from msafeopt.signals.response import Response
from msafeopt.study import Study
from msafeopt.trial import Trial

MOST_BYTES = 160_000_000
"""Past this the oldest trials' responses are let go, and their numbers are left."""


class Responses:
    """By trial, in order of completion. Each is a small copy: see `Recording.for_models`.

    A trial has none if it failed, or if a measure of it was given or corrected as a number.
    """

    def __init__(self, study: Study, *, sensed: bool = True) -> None:
        self._study, self._sensed = study, sensed and not study.safety.simulator
        self._held: dict[int, dict[str, Response]] = {}
        self._bytes = 0
        self.outlines: dict[int, Outline] = {}
        """Of each trial that has had responses, though they may have been let go since."""
        self._warned: set[str] = set()

    def __iter__(self) -> Iterator[int]:
        """The ids of the trials whose responses are held."""
        return iter(self._held)

    def of(self, trial_id: int) -> dict[str, Response]:
        """By the names that the measures use, targets included. Empty if there are none.

        They are unwrapped, and lined up with the first trial's on a setpoint's or command's jump.
        """
        if trial_id not in self._held:
            return {}
        return lined_up(self._held[trial_id], self.outlines[trial_id].mark, self.first_mark())

    def first_mark(self) -> Mark | None:
        return next((each.mark for each in self.outlines.values()), None)

    def keep(self, trial: Trial, responses: Mapping[str, Response]) -> None:
        """In place of any that it had."""
        self._bytes += size_of(responses) - size_of(self._held.get(trial.id, {}))
        if not responses:
            self._held.pop(trial.id, None)
            self.outlines.pop(trial.id, None)
            return
        self._held[trial.id] = dict(responses)
        self.outlines[trial.id] = outline_of(self._study, trial, responses, sensed=self._sensed)
        self._make_room()

    def take(self, verdict: Verdict) -> list[str]:
        """Keep a new result's responses. Returns what the user has not yet been told of them."""
        trial, found = verdict.trial, dict(verdict.warnings)
        if verdict.responses and self._sensed:
            earlier = self.before(trial)
            found |= cautions_of(self._study, trial, verdict.responses, earlier, self._held)
        self.keep(trial, verdict.responses)
        warnings = [text for subject, text in found.items() if subject not in self._warned]
        self._warned |= found.keys()
        return warnings

    def before(self, trial: Trial) -> Earlier:
        """What this trial's responses are held against: all that came in before its own."""
        outlines = takewhile(lambda each: each.id != trial.id, self.outlines.values())
        return Earlier.of(list(outlines), trial.params | trial.context, sensed=self._sensed)

    def cut_short(self) -> dict[int, dict[str, str]]:
        """The first trials that later ones show to have been cut short, and why by measure."""
        return short_after_all(self._study, self.outlines.values())

    def _make_room(self) -> None:
        while self._bytes > MOST_BYTES:
            self._bytes -= size_of(self._held.pop(next(iter(self._held))))


def size_of(responses: Mapping[str, Response]) -> int:
    return sum(each.clock.nbytes + each.values.nbytes for each in responses.values())
