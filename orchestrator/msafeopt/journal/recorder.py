"""An optimiser that writes down everything it does."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from msafeopt.arrays import Floats
from msafeopt.errors import RunError
from msafeopt.journal import disk, entries, measured, prior, provenance, series, told_logs
from msafeopt.journal.clock import has_paused
from msafeopt.journal.creation import create
from msafeopt.journal.edits import check_edits
from msafeopt.journal.first_violation import stop_at_first
from msafeopt.journal.history import History, Status, status_after
from msafeopt.journal.lock import claim
from msafeopt.journal.past import PastSource, not_searched
from msafeopt.journal.reader import exists
from msafeopt.journal.replay import restore
from msafeopt.journal.room import lack_of_room
from msafeopt.journal.verification import Verification
from msafeopt.journal.verification.verifier import Verifier
from msafeopt.journal.writer import Writer
from msafeopt.optimizer import Optimizer
from msafeopt.optimizer.judge import judge
from msafeopt.redact import redact, redact_all
from msafeopt.study import Study
from msafeopt.trial import Params, Setting, Stop, Trial
from msafeopt_workers import Outcome
from msafeopt_workers.contract import LogFile
from msafeopt_workers.outputs import abort_reason
from msafeopt_workers.series import decode

# Changing only these gives a study that has ended no reason to go on.
_HOW_IT_RUNS = ("workers", "tracking", "cluster", "evaluator", "simulator", "measures", "log_names")
_NOT_THE_OPTIMIZERS = (
    *("host", "started", "finished", "log", "log_digest"),
    *("series", "series_file", "series_checksum"),
)


@contextmanager
def record(
    study: Study,
    folder: Path,
    *,
    past: PastSource = (),
    manual: bool = False,
    cautious: bool = True,
) -> Iterator["Recorder"]:
    """Start or continue a study in this process, and record how it stands on leaving.

    A `manual` study is `waiting` between calls, and its running trials stay running.
    """
    with (
        claim(folder, manual=manual),
        Recorder(study, folder, past=past, cautious=cautious) as recorder,
    ):
        recorder.begin(manual=manual)
        try:
            yield recorder
        except BaseException as error:
            if not manual and not recorder.trouble:
                failed = isinstance(error, Exception)
                recorder.end("failed" if failed else "interrupted", str(error) if failed else None)
            raise
        if not manual or (recorder.stop and not recorder.running):
            recorder.end()


class Recorder:
    """An optimiser and its journal. The caller must hold the folder (`lock.claim`).

    What `ask`, `tell`, `fail` and `interrupt` return is on the disk; if it cannot be, they raise
    RunError. With `sync=False` that holds only after `sync`, which any thread may call.
    `past` is read only when the folder holds no study yet. Unless it is not `cautious`, a run on
    what may be a machine stops at its first violation.
    """

    def __init__(
        self,
        study: Study,
        folder: Path,
        *,
        past: PastSource = (),
        background: bool = False,
        cautious: bool = True,
    ) -> None:
        self.study = study
        self._text = study.text and redact(study.text)
        if not exists(folder):
            create(folder, study, self._text, list(past() if callable(past) else past))
        self._writer = Writer(folder)
        try:
            history = self._writer.history
            settings = entries.settings_of(study)
            recorded = entries.settings_of(history.study)
            check_edits(history, study)
            history, self._remeasured = measured.with_new_measures(history, study)
            self.optimizer = Optimizer(study, background=background, fed=True)
            lost_prior = prior.restore(self.optimizer, history)
            restore(self.optimizer, history)
            self.optimizer.forgive_failures()
        except BaseException:
            self._writer.close()
            raise
        self.trials = {trial.id: trial for trial in history.trials}
        """Every trial by id, with who ran it and when."""
        self.running = {trial.id: trial for trial in history.trials if trial.state == "running"}
        self.results = len(history.ended)
        """How many trials have completed or failed."""
        self.earlier_warnings, self._warnings = history.warnings, set(history.warnings)
        self._status, self._folder = history.status, folder
        self.heard, self.left = dict(history.heard), dict(history.left)
        self._changed = settings != recorded
        self._lost = [lost_prior, measured.lost(history, self.optimizer.responses)]
        keys = (settings | recorded).keys() - _HOW_IT_RUNS
        same = all(settings.get(key) == recorded.get(key) for key in keys)
        # Some reasons to stop are found only by searching, which a replay does not do.
        ended = history.status == "finished" or (history.status == "stopped" and self._halted)
        self._recorded_stop = history.stop if same and ended and not history.verifying else None
        verifications, append = history.verifications, self._writer.append
        self.verifier = Verifier(self.optimizer, verifications, self.trials, append)
        self._cautious = cautious and study.may_be_a_machine and study.safety.max_violations is None
        self._known_violations = history.known_violations
        self.is_guided = history.guides is not None
        """It has taken the results of its simulator."""
        self._no_room: Stop | None = None
        self._largest = 0
        """The most bytes that one trial's series have taken."""

    def __enter__(self) -> "Recorder":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def stop(self) -> Stop | None:
        own = self._recorded_stop or self.verifier.halt or self._new_violation
        return own or self.optimizer.stop or self._no_room

    @property
    def _halted(self) -> bool:
        """The results stop the study for safety, however often it is run."""
        return (stop := self.optimizer.stop) is not None and stop.kind == "safety"

    @property
    def _new_violation(self) -> Stop | None:
        if not self._cautious or self._status != "running" or self._halted:
            return None
        return stop_at_first(self.study, self.trials.values(), self._known_violations)

    @property
    def trouble(self) -> str | None:
        """Why the journal could not be written. From then on no trial is handed out."""
        return self._writer.trouble

    def read(self) -> tuple[History, Optimizer | None]:
        """The journal as it is now, also after `close`; and the optimiser, if it is of that."""
        history = self._writer.reader.read()
        same = self._writer.has_been_read and [*self.trials.values()] == history.trials
        return history, self.optimizer if same else None

    def verify(self, verification: Verification | None) -> None:
        """From now on, hand out the trials of this verification; or with None, of the search."""
        if verification:
            self._write_changes()
        self.verifier.take_up(verification, self._recorded_stop)
        self._recorded_stop = None if verification else self._recorded_stop

    def begin(self, *, manual: bool) -> None:
        """Record a start, and give up the trials of an earlier run. An ended study stays ended."""
        self._write_changes()
        if not self._recorded_stop and not (manual and self._status == "waiting"):
            origin = provenance.of_run(self.study)
            self._writer.append(entries.start(manual=manual, provenance=origin))
            self._status = "waiting" if manual else "running"
            self.heard, self.left = {}, {}
        for trial in list(self.running.values()):
            if trial.worker is not None:
                self.interrupt(trial.id, "the run ended before its result came in", sync=False)
            elif not manual:
                self.interrupt(trial.id, "a run began before its result was told", sync=False)
        self.sync()

    def end(
        self, status: Status | None = None, error: str | None = None, stop: Stop | None = None
    ) -> None:
        """Record how the study stands: by default, as its stop says."""
        if self._recorded_stop:
            return
        for trial in list(self.running.values()):
            self.interrupt(trial.id, "the run ended before its result came in", sync=False)
        stop = stop or self.stop
        stop = stop if status else self.verifier.close(stop)
        paused: Status = "waiting" if self._status == "waiting" else "interrupted"
        self._status = status or (status_after(stop) if stop else paused)
        self._writer.append(entries.end(self._status, stop, error))
        self.sync()

    def ask(
        self,
        context: Params | None = None,
        *,
        worker: str | None = None,
        host: str | None = None,
        sync: bool = True,
    ) -> Trial | None:
        if self.trouble:
            raise RunError(self.trouble)
        if self.study.searches_simulator and not self.is_guided:
            raise not_searched(self.study, self._folder)
        if why := lack_of_room(self.study, self._folder, len(self.running) + 1, self._largest):
            self._no_room = Stop("failures", why)
        if self._recorded_stop or self._new_violation or self._no_room:
            return None
        self.verifier.look_at(context, worker)
        paused = has_paused(self.trials.values())
        trial = self.optimizer.ask(context, worker=worker, check_first=paused)
        if trial is None:
            return None
        trial = self._write(replace(trial, worker=worker, host=host, started=time.time()))
        if self.trouble:
            self.interrupt(trial.id, "it was not started: the journal was failing", sync=False)
            raise RunError(self.trouble)
        return self._synced(trial, sync)

    def tell(
        self,
        id: int,
        outputs: Any,
        *,
        aborted: bool = False,
        log_file: LogFile | None = None,
        sync: bool = True,
    ) -> Trial:
        """`log_file` is where the series came from. If it is refused, the trial stays open."""
        digest = None
        if log_file:
            outputs, digest = self._unless_refused(id, outputs, log_file, aborted)
        trial = replace(self.optimizer.tell(id, outputs, aborted=aborted), log_digest=digest)
        arrays = measured.series_in(self.study, outputs)
        return self._conclude(trial, sync, arrays)

    def fail(self, id: int, reason: str, *, sync: bool = True) -> Trial:
        return self.take(id, Outcome(error=reason), sync=sync)

    def take(self, id: int, outcome: Outcome, *, sync: bool = True) -> Trial:
        """Record however an evaluator's job ended."""
        aborted, dropped = outcome.aborted, outcome.dropped
        outputs, arrays = self._unpacked(outcome)
        error, digest = outcome.error, None
        if outcome.log_file:
            # The experiment has run, so a log that is refused fails it, and may be a violation.
            log = self._examine(id, outputs, outcome.log_file, aborted)
            outputs, digest = log.outputs, log.digest
            if error is None and not aborted:
                error = log.foreign or log.flaw
        if error is not None:
            trial = self.optimizer.fail(id, redact(error), outputs)
        else:
            # A reason such as "no" must not read as no abort.
            flag: Any = aborted and (abort_reason(redact(outcome.why_aborted)) or True)
            trial = self.optimizer.tell(id, outputs, aborted=flag, dropped=dropped)
        log_text = redact(outcome.log) if outcome.log else None
        return self._conclude(replace(trial, log_digest=digest, log=log_text), sync, arrays)

    def take_late(self, id: int, outcome: Outcome) -> bool:
        """For a trial that has already ended, as when its worker was given up for dead.

        Only a violation that was not known changes it. Returns whether this was one.
        """
        before = self.trials[id]
        if before.safe is not None:
            return False
        outputs, _ = self._unpacked(outcome)
        late = judge(self.study, before, outputs, aborted=outcome.aborted).trial
        if late.safe is not False:
            return False
        readings = outputs if isinstance(outputs, Mapping) else {}
        reason = "its result came in after its worker had been given up"
        self._correct(id, readings, reason, aborted=outcome.aborted)
        return True

    def hear(self, command: str, id: str) -> None:
        """Record that a pause, resume or stop now holds."""
        self._writer.append(entries.steer(command, id))
        self.heard[id] = command

    def leave(self, setting: Setting) -> None:
        """Record where a rig is being put."""
        setting = replace(setting, reason=redact_all(setting.reason), after=len(self.trials))
        self._writer.append(entries.leave(setting))
        self.optimizer.moved(setting)
        self.left[setting.worker] = setting

    def correct(
        self,
        id: int,
        outputs: Any,
        reason: str,
        *,
        aborted: bool = False,
        log_file: LogFile | None = None,
    ) -> Trial:
        """Replace or withdraw a result. A study that it had ended or stopped may then go on."""
        digest = None
        if log_file:
            given = self.trials[id].outputs
            standing = {name: given[name] for name in self.study.returned if name in given}
            outputs, digest = self._unless_refused(id, standing | outputs, log_file, aborted)
        if not self._correct(id, outputs, reason, aborted=aborted, digest=digest):
            return self.trials[id]
        self._recorded_stop = None
        if (stop := self.stop) and not self.running:
            self.end()
        elif self._status != "waiting":
            self._status = "interrupted" if self.study.evaluator and not stop else "waiting"
            self._writer.append(entries.end(self._status, None, None))
        self.sync()
        return self.trials[id]

    def interrupt(self, id: int, reason: str, *, sync: bool = True) -> Trial:
        return self._conclude(self.optimizer.interrupt(id, reason), sync, {})

    def sync(self) -> None:
        self._writer.sync()

    def close(self) -> None:
        self.optimizer.close()
        self._writer.close()

    def _unpacked(self, outcome: Outcome) -> tuple[Any, Mapping[str, Floats]]:
        """The outputs to judge, and the series to keep."""
        outputs = outcome.outputs
        arrays = {name: decode(text) for name, text in outcome.series.items()}
        if not (self.study.measures or self.study.loops):
            return outputs, arrays
        if arrays:
            outputs = {**(outputs or {}), **arrays}
        return outputs, measured.series_in(self.study, outputs)

    def _examine(self, id: int, outputs: Any, log: LogFile, aborted: bool) -> told_logs.Examined:
        trials = self.trials.values()
        return told_logs.examine(self.optimizer, self.trials[id], trials, outputs, log, aborted)

    def _unless_refused(
        self, id: int, outputs: Any, log_file: LogFile, aborted: bool
    ) -> tuple[Any, str | None]:
        """The outputs, and the log's digest."""
        (log := self._examine(id, outputs, log_file, aborted)).check()
        return log.outputs, log.digest

    def _correct(
        self, id: int, outputs: Any, reason: str, *, aborted: bool, digest: str | None = None
    ) -> bool:
        """Returns whether anything changed."""
        trial = self.optimizer.correct(id, outputs, redact(reason), aborted=aborted)
        before = self.trials[id]
        if len(trial.corrections) == len(before.corrections):
            return False
        trial = self._with_its_past(trial)
        # A result that is withdrawn frees its log for the trial whose it really was.
        trial = replace(trial, log_digest=None if outputs is None else digest or before.log_digest)
        if arrays := measured.series_in(self.study, outputs):
            # The series that it replaces stay on the disk, as its numbers stay in the journal.
            trial = replace(trial, series_file=f"{id}-{len(trial.corrections)}.npz")
            trial = self._with_series_saved(trial, arrays)
        elif not before.from_series:
            trial = replace(trial, from_series=False)
        self._write_correction(trial)
        self._write_judged_again()
        self._write_warnings()
        return True

    def _write_judged_again(self) -> None:
        while self.optimizer.judged_again:
            self._write_correction(self._with_its_past(self.optimizer.judged_again.pop(0)))

    def _with_its_past(self, trial: Trial) -> Trial:
        """With what the optimiser does not know of it."""
        before = self.trials[trial.id]
        return replace(trial, **{key: getattr(before, key) for key in _NOT_THE_OPTIMIZERS})

    def _write_correction(self, trial: Trial) -> None:
        self.trials[trial.id] = trial
        self._write_changes()
        self._writer.append(entries.correction(trial))
        # A correction rebuilds the optimiser from the trials alone.
        for setting in (*self._writer.history.settings, *self.left.values()):
            self.optimizer.moved(setting)
        self.verifier.review(trial)

    def _write_changes(self) -> None:
        # The measures go first: after a crash in between, they are then worked out again.
        for entry in self._remeasured:
            self._writer.append(entry)
        if self._changed:
            self._writer.append(entries.change(self.study, self._text))
        self._remeasured, self._changed = [], False
        for text in filter(None, self._lost):
            self._warn(text)

    def _with_series_saved(self, trial: Trial, arrays: Mapping[str, Floats]) -> Trial:
        """A run's result, or a violation, is worth more than its series, and is recorded anyway."""
        self._largest = max(self._largest, sum(each.nbytes for each in arrays.values()))
        try:
            return series.save(self._folder, trial, arrays, durably=bool(self.study.series))
        except OSError as error:
            why = disk.cannot_write(self._folder / series.FOLDER, error)
            if trial.from_series and self._status == "running":
                self._no_room = Stop("failures", f"No more trials are started: {why}")
            elif trial.from_series and trial.safe and error.errno in disk.FULL:
                raise RunError(f"nothing was recorded of trial {trial.id}: {why}") from None
            self._warn(
                f"Some trials' time series could not be kept: {error.strerror}."
                + " The search goes on from their numbers." * trial.from_series
            )
        self.optimizer.responses.keep(trial, {})
        return replace(trial, series=[], series_file=None, series_checksum=None, from_series=False)

    def _conclude(self, trial: Trial, sync: bool, arrays: Mapping[str, Floats]) -> Trial:
        before = self.trials[trial.id]
        if trial.state == before.state:
            return self._synced(before, sync)  # The same result again.
        self._write_judged_again()
        if arrays:
            trial = self._with_series_saved(trial, arrays)
        trial = replace(trial, worker=before.worker, host=before.host, started=before.started)
        trial = replace(trial, finished=time.time(), reason=redact_all(trial.reason))
        return self._synced(self._write(trial), sync)

    def _write(self, trial: Trial) -> Trial:
        self._writer.append(entries.trial(trial))
        self.trials[trial.id] = trial
        self.results += trial.state in ("completed", "failed")
        if trial.state == "running":
            self.running[trial.id] = trial
        else:
            self.running.pop(trial.id, None)
            self.verifier.review(trial)
        self._write_warnings()
        return trial

    def _write_warnings(self) -> None:
        for text in self.optimizer.warnings:
            self._warn(text)

    def _warn(self, text: str) -> None:
        if text not in self._warnings:
            self._warnings.add(text)
            self._writer.append(entries.warning(text))

    def _synced(self, trial: Trial, sync: bool) -> Trial:
        if sync:
            self.sync()
        return trial
