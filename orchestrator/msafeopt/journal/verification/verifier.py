"""A recorder's part in verifications: it has the optimiser follow one, and records verdicts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from msafeopt.errors import InputError
from msafeopt.journal import entries
from msafeopt.journal.lines import Entry
from msafeopt.journal.verification import Verification
from msafeopt.journal.verification.rounds import RoundsSoFar
from msafeopt.journal.verification.verdict import judged
from msafeopt.optimizer import Optimizer
from msafeopt.optimizer.schedule import Wanted
from msafeopt.study.space import Space
from msafeopt.trial import Params, Stop, Trial


class Verifier:
    """The optimiser's schedule, while one is under way. `trials` is the recorder's own, by id."""

    def __init__(
        self,
        optimizer: Optimizer,
        verifications: Sequence[Verification],
        trials: Mapping[int, Trial],
        append: Callable[[Entry], None],
    ) -> None:
        self._optimizer, self._trials, self._append = optimizer, trials, append
        self._all = {each.first: each for each in verifications}
        self._elsewhere: Stop | None = None
        optimizer.follow(self if self.current else None)

    @property
    def current(self) -> Verification | None:
        """The one that is under way."""
        return next((each for each in self._all.values() if each.under_way), None)

    @property
    def halt(self) -> Stop | None:
        """The stop for a violation, which does not wait for running trials."""
        stop = self.stop()
        return stop if stop and stop.kind == "safety" else None

    def take_up(self, verification: Verification | None, search_end: Stop | None = None) -> None:
        """Begin this one or go on with it. Any other is set aside, to be gone on with later."""
        self.review()
        if old := self.current:
            search_end = old.search_end
            if not (verification and verification.first == old.first):
                self._write(replace(old, under_way=False))
        if verification:
            # That the budget is spent needs no record, and may cease to be so.
            early = search_end if search_end and search_end.kind != "budget" else None
            self._write(replace(verification, under_way=True, search_end=early))
            self.review()
        self._optimizer.follow(self if verification else None)

    def review(self, trial: Trial | None = None) -> None:
        """Judge anew the one that this trial belongs to, or else the one that is under way."""
        verification = self.current if trial is None else None
        if trial and trial.verifies:
            verification = self._all[max(first for first in self._all if first <= trial.id)]
        if verification:
            self._write(judged(self._optimizer, verification, self._own(verification)))

    def look_at(self, context: Params | None, worker: str | None) -> None:
        """Before a trial is handed out. A setting is safe only in the context that it is for."""
        self.review()
        if not (verification := self.current) or not verification.context:
            return
        space = Space(self._optimizer.study)
        here = space.point(verification.params, context)[None]
        if space.in_context(here, space.context(verification.context))[0]:
            return
        meant, found = (
            ", ".join(f"{name}={value}" for name, value in each.items())
            for each in (verification.context, context or {})
        )
        if worker is None:
            raise InputError(f"the verification that is under way is for {meant}, and not {found}")
        why = f"The verification is for {meant}, and the rig of {worker} is at {found}."
        self._elsewhere = Stop("failures", why)

    def next(self, trials: Sequence[Trial], worker: str | None) -> Wanted | None:
        if not (verification := self.current) or self.stop(trials):
            return None
        return RoundsSoFar(self._optimizer.study, verification, self._own(verification)).next(
            worker
        )

    def stop(self, trials: Sequence[Trial] = ()) -> Stop | None:
        verification = self.current
        if verification is None:
            return None
        if verification.verdict == "unfinished":
            return self._elsewhere
        if verification.verdict == "passed":
            return Stop("verified", verification.sentence)
        violated = any(trial.safe is False for trial in self._own(verification))
        return Stop("safety" if violated else "unverified", verification.sentence)

    def close(self, stop: Stop | None) -> Stop | None:
        """As a run ends. After a verdict the study stands as its search had left it, unless it is
        stopped for safety. Returns why it hands out no more trials, if it does not."""
        verification = self.current
        if verification is None or verification.verdict == "unfinished":
            return stop
        self.take_up(None)
        if stop and stop.kind == "safety":
            return stop
        return verification.search_end or self._optimizer.stop

    def _own(self, verification: Verification) -> list[Trial]:
        return verification.trials(self._trials.values(), self._all.values())

    def _write(self, verification: Verification) -> None:
        if verification != self._all.get(verification.first):
            self._all[verification.first] = verification
            self._append(entries.verification(verification))
            if verification.verdict == "failed":
                self._optimizer.reject(verification.params)
