"""The order of a verification's trials.

In a *round*, one rig runs the recommendation and then the start, each followed by its excited twin
where loops are measured. So the two are compared on one rig, and close in time. A trial that
fails is not run again at once: the other setting then shows whether the rig works at all.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from msafeopt.journal.verification import Verification
from msafeopt.optimizer.schedule import Wanted
from msafeopt.study import Study
from msafeopt.trial import Params, Trial


@dataclass
class PairedRound:
    scenario: str | None
    worker: str | None
    trials: list[Trial] = field(default_factory=list)
    """Those that have ended."""
    following: Wanted | None = None
    """What its rig runs next, until the round is over."""

    def reading(self, params: Params, output: str) -> float | None:
        """The plain trial's, unless only an excited one has it."""
        done = (t for t in self.trials if t.params == params and t.state == "completed")
        return next((trial.outputs[output] for trial in done if output in trial.outputs), None)


class RoundsSoFar:
    """As they stand after these trials. Steps on the way, for `max_step`, are part of none."""

    def __init__(self, study: Study, verification: Verification, trials: Sequence[Trial]) -> None:
        self._verification, self._settings = verification, verification.settings
        self._outputs = [*study.outputs, *(f"{loop}.sensitivity" for loop in study.loops)]
        self._excited = study.excites and not study.distorted
        """Whether one excited trial gives both the objective and the margins."""
        self.scenarios: Sequence[str | None] = verification.scenarios or [None]
        self.running = [trial for trial in trials if trial.state == "running"]
        self.all: list[PairedRound] = []
        self._latest: dict[tuple[str | None, str | None], PairedRound] = {}
        for trial in trials:
            if trial.state in ("completed", "failed") and trial.params in self._settings:
                self._add(trial)

    def is_whole(self, round: PairedRound) -> bool:
        return all(self._has_measured(round, params) for params in self._settings)

    def is_lost(self, round: PairedRound) -> bool:
        failed = any(trial.state == "failed" for trial in round.trials)
        return failed or not (round.following or self.is_whole(round))

    def whole(self, scenario: str | None) -> list[PairedRound]:
        """Those that count: no more than were asked for, though several rigs may have run more."""
        found = [each for each in self.all if each.scenario == scenario and self.is_whole(each)]
        return found[: self._verification.runs]

    @property
    def scenarios_left(self) -> list[str | None]:
        return [name for name in self.scenarios if len(self.whole(name)) < self._verification.runs]

    def next(self, worker: str | None) -> Wanted | None:
        """None while that rig must wait. All rigs finish one scenario before the next begins."""
        if not (left := self.scenarios_left):
            return None
        scenario = left[0]
        if any(trial.worker == worker or trial.scenario != scenario for trial in self.running):
            return None
        if (own := self._latest.get((scenario, worker))) and own.following:
            return own.following
        if len(self.whole(scenario)) + len(self.running) >= self._verification.runs:
            return None
        return Wanted(self._settings[0], scenario, self._excited)

    def _add(self, trial: Trial) -> None:
        rig = trial.scenario, trial.worker
        round = self._latest.get(rig)
        if round is None or round.following != Wanted(trial.params, trial.scenario, trial.excited):
            if round:
                round.following = None
            round = self._latest[rig] = PairedRound(*rig)
            self.all.append(round)
        round.trials.append(trial)
        round.following = None
        plain = trial.state == "completed" and not trial.excited
        if plain and not self._has_measured(round, trial.params):
            round.following = Wanted(trial.params, trial.scenario, True)
        elif trial.params != self._settings[-1]:
            round.following = Wanted(self._settings[-1], trial.scenario, self._excited)

    def _has_measured(self, round: PairedRound, params: Params) -> bool:
        return all(round.reading(params, output) is not None for output in self._outputs)
