"""The curves behind the measures of completed trials, and what their loops' twins need."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from msafeopt.optimizer.judge import Verdict
from msafeopt.signals.cautions import cautions_of
from msafeopt.signals.earlier import Earlier, Outline, outline_of, short_after_all
from msafeopt.signals.lining_up import Mark, lined_up
from msafeopt.signals.loops.taking import NOTE, multisines_for
from msafeopt.signals.response import Response
from msafeopt.study import Study
from msafeopt.trial import Trial
from msafeopt_workers.excitation import Multisine

MOST_BYTES = 160_000_000
"""Past this the oldest trials' responses are let go, and their numbers are left."""


class Responses:
    """By trial, in order of completion. Each is a small copy: see `Recording.for_models`.

    A trial has none if it failed, or if a measure of it was given or corrected as a number.
    """

    def __init__(self, study: Study, *, sensed: bool = True) -> None:
        self._study, self._sensed = study, sensed and not study.safety.simulator
        self._held: dict[int, dict[str, Response]] = {}
        self._lined_up: dict[int, dict[str, Response]] = {}
        self._bytes = 0
        self.outlines: dict[int, Outline] = {}
        """Of each trial that has had responses, though they may have been let go since."""
        self._warned: set[str] = set()
        self._plain: dict[int, Trial] = {}
        """In a study with loops: the completed trials that were not excited."""
        self._baselines: dict[int, Mapping[str, Response]] = {}
        self._baseline_bytes = 0
        self.stored_baselines: dict[int, Callable[[], Mapping[str, Response]]] = {}
        """For trials that were restored: what reads the baseline, should a twin need it."""

    def __iter__(self) -> Iterator[int]:
        """The ids of the trials whose responses are held."""
        return iter(self._held)

    def of(self, trial_id: int) -> dict[str, Response]:
        """By the names that the measures use, targets included. Empty if there are none.

        They are unwrapped, and lined up with the first trial's on a setpoint's or command's jump.
        """
        if trial_id not in self._held:
            return {}
        if trial_id not in self._lined_up:
            self._lined_up[trial_id] = self._line_up(trial_id)
        return self._lined_up[trial_id]

    def first_mark(self, scenario: str | None) -> Mark | None:
        return next((each.mark for each in self._of_scenario(scenario)), None)

    def multisines(self, scenario: str | None, latest: Trial | None) -> dict[str, Multisine]:
        """By loop: what the next excited trial gets. `latest` is the scenario's last such trial.

        All are empty until a plain trial of that scenario has completed.
        """
        plain = (each for each in self._plain.values() if each.scenario == scenario)
        first = next((each for each in plain if NOTE in each.notes), None)
        return multisines_for(self._study, first, latest)

    def keep(self, trial: Trial, responses: Mapping[str, Response]) -> None:
        """In place of any that it had."""
        if self._study.loops and trial.state == "completed" and not trial.excited:
            self._plain[trial.id] = trial
        elif self._plain.pop(trial.id, None):
            self.keep_baseline(trial.id, {})
        self._bytes += size_of(responses) - size_of(self._held.get(trial.id, {}))
        if trial.id in self.outlines:
            self._lined_up.clear()  # The others may have been lined up with this one.
        if not responses:
            self._held.pop(trial.id, None)
            self.outlines.pop(trial.id, None)
            return
        self._held[trial.id] = dict(responses)
        self.outlines[trial.id] = outline_of(self._study, trial, responses, sensed=self._sensed)
        self._make_room()

    def keep_baseline(self, trial_id: int, baseline: Mapping[str, Response]) -> None:
        """A plain trial's loops, whole. Without them its twin is measured through the move."""
        self.stored_baselines.pop(trial_id, None)
        self._baseline_bytes += size_of(baseline) - size_of(self._baselines.pop(trial_id, {}))
        if baseline:
            self._baselines[trial_id] = baseline
        while self._baseline_bytes > MOST_BYTES and len(self._baselines) > 1:
            self._baseline_bytes -= size_of(self._baselines.pop(next(iter(self._baselines))))

    def take(self, verdict: Verdict) -> list[str]:
        """Keep a new result's responses. Returns what the user has not yet been told of them."""
        trial, found = verdict.trial, dict(verdict.warnings)
        if verdict.responses and self._sensed and trial.twin_of is None:
            earlier = self.before(trial)
            found |= cautions_of(self._study, trial, verdict.responses, earlier, self._held)
        self.keep(trial, verdict.responses)
        self.keep_baseline(trial.id, verdict.baseline if trial.state == "completed" else {})
        warnings = [text for subject, text in found.items() if subject not in self._warned]
        self._warned |= found.keys()
        return warnings

    def before(self, trial: Trial) -> Earlier:
        """What its responses are held against: those of its scenario that came in before."""
        earlier = list(self.outlines.values())
        if trial.id in self.outlines:
            del earlier[list(self.outlines).index(trial.id) :]
        alike = [each for each in earlier if each.scenario == trial.scenario]
        setting = trial.params | trial.context
        found = Earlier.of(alike, setting, sensed=self._sensed, excited=trial.excited)
        if trial.twin_of is None or trial.twin_of not in self._plain:
            return found
        read_stored = self.stored_baselines.get(trial.twin_of, dict)
        baseline = self._baselines.get(trial.twin_of) or read_stored()
        return replace(found, plain=self._plain[trial.twin_of].outputs, baseline=baseline)

    def cut_short(self) -> dict[int, dict[str, str]]:
        """The first trials that later ones show to have been cut short, and why by measure."""
        found: dict[int, dict[str, str]] = {}
        for scenario in self._study.scenarios or [None]:
            found |= short_after_all(self._study, self._of_scenario(scenario))
        return found

    def _line_up(self, trial_id: int) -> dict[str, Response]:
        outline = self.outlines[trial_id]
        return lined_up(self._held[trial_id], outline.mark, self.first_mark(outline.scenario))

    def _of_scenario(self, scenario: str | None) -> Iterator[Outline]:
        return (each for each in self.outlines.values() if each.scenario == scenario)

    def _make_room(self) -> None:
        while self._bytes > MOST_BYTES:
            oldest = next(iter(self._held))
            self._bytes -= size_of(self._held.pop(oldest))
            self._lined_up.pop(oldest, None)
            _ = self.outlines[oldest].habits  # It holds on to the responses until it has these.


def size_of(responses: Mapping[str, Response]) -> int:
    return sum(each.clock.nbytes + each.values.nbytes for each in responses.values())
