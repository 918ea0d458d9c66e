"""The launcher: it holds the folder, faces the user, and writes the outputs."""

import logging
import os
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from msafeopt import journal, offline
from msafeopt.cluster.control import RunControl
from msafeopt.cluster.job import check_it_lasts
from msafeopt.cluster.messages import Best
from msafeopt.errors import InputError, RunError
from msafeopt.journal import History, disk
from msafeopt.journal.lock import claim
from msafeopt.journal.recorder import Recorder
from msafeopt.journal.room import lack_of_room
from msafeopt.launch.given import with_given
from msafeopt.launch.handover import Handover, may_search, why_no_guides
from msafeopt.launch.progress import Phase, Progress, Reporter
from msafeopt.launch.ray_thread import RayThread
from msafeopt.launch.result import Result
from msafeopt.launch.signals import stopping_on_signals
from msafeopt.report import write_views
from msafeopt.report.files import PAGE
from msafeopt.report.rigs import not_left, where_rigs_are
from msafeopt.study import Study
from msafeopt.study.evaluator import find_evaluator
from msafeopt.study.settings import SIMULATOR_NOTICE
from msafeopt.tracking import Follower, TrackingResult
from msafeopt.warm_start import read_past

_REPORT_EVERY = 0.2
# After the second signal: how long Ray gets to go away, and MLflow to hear of it.
_HASTE = 5.0


def run(
    study: Study | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    address: str | None = None,
    *,
    on_progress: Callable[[Progress], object] | None = None,
    evaluator: Any = None,
    simulator: Any = None,
    verifying: bool = False,
) -> Result:
    """Start a study in `out` (by default `runs/<name>`), or continue it there.

    With `address` it joins that Ray cluster. Without, it uses the Ray that this process is in,
    or starts one and ends it. A study that has ended is only reported.

    `evaluator` is a function, lambda or class to use instead of the one that the study names.
    It is given the study's `evaluator.options`. `simulator` likewise takes the place of
    `simulator.evaluator`, and is searched boldly before the machine's first trial.
    `verifying` is for `verify`: otherwise a verification that is under way is set aside.

    `on_progress` is called a few times a second, in the calling thread. If it raises, running
    trials finish first. Raises InputError or RunError; a stop for safety, for too many failures
    or on a signal is no error, and shows in the result.
    """
    offline.apply_defaults()
    if not isinstance(study, Study):
        study = Study.load(study)
    control = RunControl()
    study = with_given(study, evaluator, simulator, control.notify)
    folder = study.out_folder(out)
    check_it_lasts(folder)
    if not journal.exists(folder):
        # Before a mistake can leave a folder behind.
        if study.searches_simulator:
            _find_evaluator(study.for_simulator(), address)
        if study.evaluator or not study.searches_simulator:
            _find_evaluator(study, address)
    with stopping_on_signals(control):
        ray = RayThread(study, address, control)
        return _Launcher(study, folder, ray, control, on_progress).run(verifying=verifying)


def _find_evaluator(study: Study, address: str | None) -> None:
    if study.is_a_part and study.evaluator is None:
        example = "`evaluator: {python: sim.py:evaluate}`"
        raise study.error(f"is required to search the simulator, such as {example}", "evaluator")
    find_evaluator(study, on_cluster=bool(address))


def _with_lines(error: BaseException, lines: list[str]) -> BaseException:
    """The error, with these as the last lines that are printed of it."""
    if lines and isinstance(error, RunError):
        return RunError("\n".join([str(error), *lines]))
    for line in lines:
        error.add_note(line)
    return error


class _Launcher:
    """Of one study in one folder. That of a `simulator` has its own, inside the machine's."""

    def __init__(
        self,
        study: Study,
        folder: Path,
        ray: RayThread,
        control: RunControl,
        on_progress: Callable[[Progress], object] | None,
        follow: Callable[[History], None] = lambda history: None,
    ) -> None:
        self._study, self._ray, self._control = study, ray, control
        self._shown_folder, self._folder = folder, folder.absolute()
        self._on_progress, self._follow = on_progress, follow
        self._follower: Follower | None = None
        if study.tracking.enabled and not study.is_a_part:
            self._follower = Follower(folder, study.tracking.uri, study.folder)
        self._searches = False
        self._simulated: Result | None = None
        self._raised: BaseException | None = None
        """By `on_progress`."""

    def run(self, *, verifying: bool = False) -> Result:
        control = self._control
        with claim(self._folder) as hold:
            has_work = self._begin(verifying)
            bold = self._study.safety.simulator and not self._study.is_a_part
            if has_work and bold:
                self._log(SIMULATOR_NOTICE)
            self._reporter = self._new_reporter()
            try:
                error = self._work(hold) if has_work else None
                self._reporter.report("writing")
                self._follow(self._reporter.history)
                summary = write_views(self._folder, control.notify, drawn=not control.aborted)
            finally:
                tracking = self._finish_tracking()
        history = self._reporter.history
        rigs = where_rigs_are(history)
        if error:
            raise _with_lines(error, [line for _, line in rigs])
        self._log(*(line for rig, line in rigs if rig.state != "set"))
        if tracking and tracking.run_id:
            summary["mlflow_run_id"] = tracking.run_id
        best = summary["best"] and history.trials[summary["best"]["id"]]
        estimate = best and summary["best"]["estimate"]
        control.best = Best(best, len(history.ended), estimate and estimate["mean"])
        self._reporter.report("writing")
        return Result(
            best=best,
            status=history.status,
            stop=history.stop,
            folder=self._shown_folder,
            trials=history.trials,
            summary=summary,
            tracking=tracking,
            history=history,
            simulator=self._simulated,
        )

    def _log(self, *lines: str) -> None:
        """For a caller who is shown no progress. The commands print these in their own way."""
        for line in lines if self._on_progress is None else ():
            logging.getLogger("msafeopt").warning("%s", line)

    def _begin(self, verifying: bool) -> bool:
        """Returns whether there are trials to run."""
        study = self._study
        with Recorder(study, self._shown_folder, past=lambda: read_past(study)) as recorder:
            if not verifying:
                recorder.verify(None)
            history = journal.read(self._folder)
            self._searches = may_search(study, history)
            if not recorder.stop:
                if study.evaluator or not self._searches:
                    _find_evaluator(study, self._ray.address)
                if why := lack_of_room(study, self._shown_folder):
                    raise RunError(why)
                disk.keep_reserve(self._folder)
            for trial in recorder.running.values():
                if trial.worker is None:
                    self._control.notify(
                        f"trial {trial.id}, from `msafeopt ask`, is now interrupted. "
                        "`msafeopt tell` still takes its result after this run."
                    )
            # If the last launcher was killed and no run follows, this must say where its rigs are.
            unset = not_left(history) if history.status == "running" else []
            recorder.begin(manual=False)
            if recorder.stop:
                for setting in unset:
                    recorder.leave(setting)
                recorder.end()
                disk.release_reserve(self._folder)
                return False
        (self._folder / PAGE).unlink(missing_ok=True)  # It says where the last run left the rigs.
        return True

    def _new_reporter(self) -> Reporter:
        return Reporter(
            self._folder, self._control, self._follower, self._on_progress, self._study.is_a_part
        )

    def _work(self, hold: str) -> BaseException | None:
        control, ray = self._control, self._ray
        if self._follower and self._study.searches_simulator:
            self._follower.start()
        failure: BaseException | None = None
        try:
            if not self._study.searches_simulator or self._come_to_the_machine(hold):
                ray.conduct(self._study, self._folder, hold)
                self._wait_for_ray()
        except (InputError, RunError) as error:
            failure = error
        except BaseException as error:
            self._raised = error
            self._reporter.on_progress = None
        finally:
            if not self._study.is_a_part:
                control.draining = True
                ray.close()
                if not control.aborted:
                    self._wait_for_ray()
        failure = failure or (RunError(control.failure) if control.failure else ray.failure)
        return self._end(failure) or self._raised

    def _come_to_the_machine(self, hold: str) -> bool:
        """Search the simulator, and wait out any pause. Returns whether the machine's turn came.

        Till then the machine has no worker, so not even its evaluator is built.
        """
        study, control = self._study, self._control
        with closing(Handover(study, self._folder, hold, control)) as handover:
            if self._searches and not self._search(handover):
                return False
            if study.evaluator is None:
                return False
            if study.simulator and study.simulator.wait and not self._reporter.history.begun:
                handover.pause()
            handover.listen()
            while handover.paused and not (handover.stopped or control.draining):
                self._report("running")
                time.sleep(_REPORT_EVERY)
                handover.listen()
            return not (handover.stopped or control.draining)

    def _search(self, handover: Handover) -> bool:
        """Returns whether the simulator has given its guides."""
        bold, folder = self._study.for_simulator(), self._shown_folder / journal.SIMULATOR
        part = _Launcher(bold, folder, self._ray, self._control, self._on_progress, handover.follow)
        try:
            self._simulated = part.run()
        except RunError as error:
            raise RunError(f"in the simulator's part: {error}") from error
        finally:
            self._control.next_part()
            self._reporter = self._new_reporter()
        if (history := part._reporter.history).status == "interrupted":
            return False
        self._control.stop = why_no_guides(history)
        if self._control.stop is None:
            handover.take_guides(history)
        return self._control.stop is None

    def _wait_for_ray(self) -> None:
        while not self._ray.wait(0) and not self._control.aborted:
            # Not sooner, since loading MLflow would take the processor from Ray while that starts.
            if self._follower and self._control.ready:
                self._follower.start()
            self._report()
            self._ray.wait(_REPORT_EVERY)
        # Ray cannot be interrupted while it starts. Its thread then tidies up by itself.
        self._ray.wait(_HASTE)

    def _report(self, phase: Phase | None = None) -> None:
        try:
            self._reporter.report(phase)
            self._follow(self._reporter.history)
        except BaseException as raised:
            if self._raised is None:
                self._raised = raised
                self._control.interrupt()
            self._reporter.on_progress = None

    def _end(self, failure: BaseException | None) -> BaseException | None:
        disk.release_reserve(self._folder)
        try:
            if not journal.exists(self._folder):
                raise RunError(f"{self._folder / journal.FILE_NAME} was removed during the run")
            with Recorder(self._study, self._folder) as recorder:
                if self._study.evaluator and self._study.evaluator.leave:
                    for setting in not_left(journal.read(self._folder)):
                        recorder.leave(setting)
                if failure:
                    recorder.end("failed", str(failure) or repr(failure))
                elif self._study.evaluator is None and recorder.is_guided:
                    recorder.end("waiting")
                else:
                    # The launcher may not have heard of the very last result.
                    for_safety = recorder.stop is not None and recorder.stop.kind == "safety"
                    recorder.end(stop=None if for_safety else self._control.stop)
        except (InputError, RunError) as error:
            return failure or error
        return failure

    def _finish_tracking(self) -> TrackingResult | None:
        if self._follower is None:
            return None
        with suppress(OSError):
            return (
                self._follower.finish(_HASTE) if self._control.aborted else self._follower.finish()
            )
        return None
