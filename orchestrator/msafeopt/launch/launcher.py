"""The launcher: it holds the folder, faces the user, and writes the outputs."""

import logging
import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

from msafeopt import journal, offline
from msafeopt.cluster.board import Board
from msafeopt.cluster.job import check_it_lasts
from msafeopt.cluster.messages import Best
from msafeopt.errors import InputError, RunError
from msafeopt.journal import disk
from msafeopt.journal.lock import claim
from msafeopt.journal.recorder import Recorder
from msafeopt.journal.room import lack_of_room
from msafeopt.journal.series import with_series
from msafeopt.launch.given import with_evaluator
from msafeopt.launch.progress import Progress, Reporter
from msafeopt.launch.result import Result
from msafeopt.launch.signals import stopping_on_signals
from msafeopt.report import write_page, write_tables
from msafeopt.report.files import PAGE
from msafeopt.report.rigs import not_left, where_rigs_are
from msafeopt.report.summary import summarize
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
) -> Result:
    """Start a study in `out` (by default `runs/<name>`), or continue it there.

    With `address` it joins that Ray cluster. Without, it uses the Ray that this process is in,
    or starts one and ends it. A study that has ended is only reported.

    `evaluator` is a function, lambda or class to use instead of the one that the study names.
    It is given the study's `evaluator.options`.

    `on_progress` is called a few times a second, in the calling thread. If it raises, running
    trials finish first. Raises InputError or RunError; a stop for safety, for too many failures
    or on a signal is no error, and shows in the result.
    """
    offline.apply_defaults()
    if not isinstance(study, Study):
        study = Study.load(study)
    board = Board()
    if evaluator is not None:
        study = with_evaluator(study, evaluator, board.notify)
    folder = study.out_folder(out)
    check_it_lasts(folder)
    if not journal.exists(folder):
        # Before a mistake can leave a folder behind.
        find_evaluator(study, on_cluster=bool(address))
    with stopping_on_signals(board):
        return _Launcher(study, folder, address, board).run(on_progress)


def _with_lines(error: BaseException, lines: list[str]) -> BaseException:
    """The error, with these as the last lines that are printed of it."""
    if lines and isinstance(error, RunError):
        return RunError("\n".join([str(error), *lines]))
    for line in lines:
        error.add_note(line)
    return error


class _Launcher:
    def __init__(self, study: Study, folder: Path, address: str | None, board: Board) -> None:
        self._study, self._address, self._board = study, address, board
        self._shown_folder, self._folder = folder, folder.absolute()
        self._follower: Follower | None = None
        if study.tracking.enabled:
            self._follower = Follower(folder, study.tracking.uri, study.folder)

    def run(self, on_progress: Callable[[Progress], object] | None) -> Result:
        with claim(self._folder) as hold:
            has_work = self._begin()
            if has_work and self._study.safety.simulator and on_progress is None:
                logging.getLogger("msafeopt").warning("%s", SIMULATOR_NOTICE)
            reporter = Reporter(self._folder, self._board, self._follower, on_progress)
            try:
                error = self._run_trials(hold, reporter) if has_work else None
                reporter.report("writing")
                summary = self._write_views()
            finally:
                tracking = self._finish_tracking()
        rigs = where_rigs_are(reporter.history)
        if error:
            raise _with_lines(error, [line for _, line in rigs])
        for rig, line in rigs:
            if on_progress is None and rig.state != "set":
                logging.getLogger("msafeopt").warning("%s", line)
        if tracking and tracking.run_id:
            summary["mlflow_run_id"] = tracking.run_id
        history = reporter.history
        best_id = summary["best"]["id"] if summary["best"] else None
        trials = with_series(self._folder, history.trials)
        best = next((trial for trial in trials if trial.id == best_id), None)
        estimate = summary["best"]["estimate"]["mean"] if best else None
        self._board.best = Best(best, len(history.ended), estimate)
        reporter.report("writing")
        return Result(
            best=best,
            status=history.status,
            stop=history.stop,
            folder=self._shown_folder,
            trials=trials,
            summary=summary,
            tracking=tracking,
            history=history,
        )

    def _begin(self) -> bool:
        """Returns whether there are trials to run."""
        study = self._study
        with Recorder(study, self._shown_folder, past=lambda: read_past(study)) as recorder:
            if not recorder.stop:
                find_evaluator(study, on_cluster=bool(self._address))
                if why := lack_of_room(study, self._shown_folder):
                    raise RunError(why)
                disk.keep_reserve(self._folder)
            for trial in recorder.running.values():
                if trial.worker is None:
                    self._board.notify(
                        f"trial {trial.id}, from `msafeopt ask`, is now interrupted. "
                        "`msafeopt tell` still takes its result after this run."
                    )
            history = journal.read(self._folder)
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

    def _run_trials(self, hold: str, reporter: Reporter) -> BaseException | None:
        """Ray has a thread of its own, so that neither it nor `on_progress` holds up the other."""
        board = self._board
        if self._follower:
            self._follower.start()
        outcome: Future[None] = Future()
        threading.Thread(target=self._conduct, args=(hold, outcome), daemon=True).start()
        error: BaseException | None = None
        while not outcome.done() and not board.aborted:
            try:
                reporter.report()
            except BaseException as raised:
                error = error or raised
                board.interrupt()
                reporter.mute()
            wait([outcome], _REPORT_EVERY)
        # Ray cannot be interrupted while it starts. Its thread then tidies up by itself.
        wait([outcome], _HASTE)
        failure = outcome.exception() if outcome.done() else None
        return self._end(RunError(board.failure) if board.failure else failure) or error

    def _conduct(self, hold: str, outcome: "Future[None]") -> None:
        try:
            from msafeopt.cluster.session import conduct

            conduct(self._study, self._folder, hold, self._address, self._board)
        except BaseException as error:
            outcome.set_exception(error)
        else:
            outcome.set_result(None)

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
                else:
                    # The board may not have heard of the very last result.
                    for_safety = recorder.stop is not None and recorder.stop.kind == "safety"
                    recorder.end(stop=None if for_safety else self._board.stop)
        except (InputError, RunError) as error:
            return failure or error
        return failure

    def _write_views(self) -> dict[str, Any]:
        """They can be rebuilt, so a full disk does not hide the result or the first error."""
        summary = None
        try:
            summary = write_tables(self._folder)
            if not self._board.aborted and not self._page_is_current():
                write_page(self._folder)
        except OSError as error:
            self._board.notify(
                f"cannot write the report in {self._shown_folder}: {error.strerror}. "
                "`msafeopt report` builds it from the journal."
            )
        return summary or summarize(journal.read(self._folder))

    def _page_is_current(self) -> bool:
        page, source = self._folder / PAGE, self._folder / journal.FILE_NAME
        return page.exists() and page.stat().st_mtime_ns > source.stat().st_mtime_ns

    def _finish_tracking(self) -> TrackingResult | None:
        if self._follower is None:
            return None
        with suppress(OSError):
            return self._follower.finish(_HASTE) if self._board.aborted else self._follower.finish()
        return None
