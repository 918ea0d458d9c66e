"""One way to call every kind of evaluator, in this process."""

import inspect
import itertools
import threading
import time
import traceback
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msafeopt_workers.contract import EvaluatorError, EvaluatorSpec, Job, Outcome, SafetyAbort
from msafeopt_workers.evaluators.aborts import (
    Watch,
    abort_behind,
    keeping,
    readings_of,
    unless_aborted,
)
from msafeopt_workers.evaluators.kinds import build, check_needs_no_trial
from msafeopt_workers.evaluators.returned_log import with_log_read
from msafeopt_workers.outputs import abridged, named, printable
from msafeopt_workers.series import split

if TYPE_CHECKING:
    import asyncio

MAX_REASON = 1_000


class Evaluator:
    """Builds what a spec names, and calls it. Unlike `Supervisor`, it enforces no timeout."""

    def __init__(self, spec: EvaluatorSpec) -> None:
        self._loop: asyncio.Runner | None = None
        self._watch = Watch()
        try:
            self._target, self._options = build(spec)
        except EvaluatorError:
            raise
        except (Exception, SystemExit) as error:
            raise EvaluatorError(f"the evaluator could not be built: {describe(error)}") from error
        self._function, self._spec = self._method("evaluate") or self._target, spec
        self._began = time.time()
        try:
            self._takes_trial = self._check_callable()
        except EvaluatorError:
            self.close()
            raise

    def context(self) -> dict[str, Any]:
        """What the evaluator reports of the world before a trial; empty if it reports nothing."""
        read = self._method("context")
        try:
            context = abridged(self._wait(read()))[0] if read else {}
        except (Exception, SystemExit) as error:
            raise EvaluatorError(f"the context could not be read: {describe(error)}") from error
        if not isinstance(context, dict):
            raise EvaluatorError(f"the context must be a dict, not {context!r:.80}")
        return context

    def run(self, job: Job) -> Outcome:
        """Run one trial. Whatever it raises is in the outcome, but for an exit or interrupt."""
        trial = {"trial": job} if self._takes_trial else {}
        self._watch.thread, self._began = threading.current_thread(), time.time()
        if early := self._watch.take():
            return self._aborted(
                early, {}, "A watchdog tripped between trials, so this was not run.\n"
            )
        try:
            returned = self._wait(self._function(dict(job.params), **trial, **self._options))
            outcome = self._packed(unless_aborted(returned))
        except Exception as error:
            return self.outcome_of(error)
        if abort := self._watch.take():
            readings = outcome.outputs if isinstance(outcome.outputs, dict) else {}
            aborted = self._aborted(abort, readings, "")
            return replace(aborted, series=outcome.series | aborted.series)
        return outcome

    def apply(self, params: Mapping[str, Any]) -> None:
        """Put the rig on a setting, and leave it there."""
        self._watch.thread = threading.current_thread()
        try:
            if not (abort := self._watch.take()):
                self._wait(self._method("apply")(dict(params)))
        except (Exception, SystemExit) as error:
            raise EvaluatorError(describe(error)) from error
        if abort := abort or self._watch.take():
            raise EvaluatorError(f"a watchdog tripped: {str(abort)[:MAX_REASON]}")

    def outcome_of(self, error: BaseException) -> Outcome:
        """The outcome of a trial that raised."""
        watchdogs, readings = self._watch.take(), readings_of(error)
        # A process that is being stopped has only seconds to send its bad news.
        in_haste = not isinstance(error, Exception | SystemExit)
        if abort := abort_behind(error) or watchdogs:
            log = "" if abort is error else _traceback(error) or ""
            return self._aborted(abort, readings, log, in_haste)
        outcome = self._packed(readings, in_haste)
        outputs = outcome.outputs or None
        return replace(outcome, outputs=outputs, error=describe(error), log=_traceback(error))

    def close(self) -> None:
        try:
            if close := self._method("close"):
                self._wait(close())
        except (Exception, SystemExit) as error:
            raise EvaluatorError(f"the evaluator could not be closed: {describe(error)}") from error
        finally:
            if self._loop:
                self._loop.close()

    def _check_callable(self) -> bool:
        """Whether it takes `trial`. No trial is spent on finding out that no call can succeed."""
        spec = self._spec
        if spec.applies and not self._method("apply"):
            raise EvaluatorError(
                f"evaluator.leave needs a way to set the rig, and {spec.python} has none. Make it a"
                " class with the methods `evaluate(params)` and `apply(params)`"
            )
        try:
            signature = inspect.signature(self._function)
            takes_trial = "trial" in list(signature.parameters)[1:]
            signature.bind({}, **({"trial": None} if takes_trial else {}), **self._options)
        except ValueError:  # Compiled functions may have no signature.
            takes_trial = False
        except TypeError as error:
            raise EvaluatorError(
                f"{spec.python} cannot be called: {error}. It must take a dict of parameters,"
                " then `trial` if it wants it; a class needs such a method named `evaluate`"
            ) from None
        if not takes_trial:
            check_needs_no_trial(spec)
        return takes_trial

    def _packed(self, outputs: Any, in_haste: bool = False) -> Outcome:
        """The outputs, ready to send. A log file that they name is read, unless in haste."""
        spec, log_file, series = self._spec, None, dict[str, str]()
        if spec.measured and not in_haste:
            with keeping(outputs if isinstance(outputs, Mapping) else {}):
                outputs, log_file = with_log_read(outputs, spec, self._began)
        if spec.judged is not None:
            outputs, series = split(outputs, spec.judged, spec.measured)
        outputs, dropped = abridged(outputs)
        return Outcome(outputs, dropped=tuple(dropped), series=series, log_file=log_file)

    def _aborted(
        self, abort: SafetyAbort, readings: dict[str, Any], log: str, in_haste: bool = False
    ) -> Outcome:
        why = printable(str(abort)[:MAX_REASON])
        log += f"Aborted for safety: {why or 'no reason given'}\n"
        if isinstance(given := named(abort.outputs), Mapping):
            readings = {**readings, **given}
        try:
            outcome = self._packed(readings, in_haste)
        except BaseException:
            # A timeout may come while a long log is read, and the abort must outlast it.
            self._watch.aborts.append(abort)
            raise
        return replace(outcome, aborted=True, why_aborted=why, log=log)

    def _method(self, name: str) -> Any:
        method = getattr(self._target, name, None)
        return method if callable(method) else None

    def _wait(self, result: Any) -> Any:
        if not inspect.iscoroutine(result):
            return result
        import asyncio

        # One loop for all calls, since a connection belongs to the loop that opened it.
        self._loop = self._loop or asyncio.Runner()
        loop = self._loop.get_loop()
        task = loop.create_task(result)
        self._watch.in_other_task = lambda: not (task.done() or asyncio.current_task(loop) is task)
        try:
            return loop.run_until_complete(task)
        finally:
            # A signal raises in the loop, not in the task, whose clean-up is still to run.
            if task.cancel():
                loop.run_until_complete(asyncio.wait([task]))


def describe(error: BaseException) -> str:
    """The error in short, with the last place in the user's code that it passed through."""
    if isinstance(error, EvaluatorError):
        return printable(str(error))
    words = traceback.format_exception_only(error)
    summary = (words[-1] if isinstance(error, SyntaxError) else words[0]).strip()[:MAX_REASON]
    if isinstance(error, SyntaxError) and error.filename:
        summary += f" ({Path(error.filename).name}:{error.lineno})"
    elif frames := _user_frames(error):
        own = [f for f in frames if not _in_standard_library(f) and "-packages" not in f.filename]
        last = (own or frames)[-1]
        summary += f" ({Path(last.filename).name}:{last.lineno})"
    return printable(summary)


def _user_frames(error: BaseException) -> list[traceback.FrameSummary]:
    ours = (str(Path(__file__).parents[1]), "<frozen")
    frames = traceback.extract_tb(error.__traceback__)
    theirs = (frame for frame in frames if not frame.filename.startswith(ours))
    return list(itertools.dropwhile(_in_standard_library, theirs))


def _in_standard_library(frame: traceback.FrameSummary) -> bool:
    inside = Path(frame.filename).is_relative_to(Path(traceback.__file__).parent)
    return inside and "site-packages" not in frame.filename


def _traceback(error: BaseException) -> str | None:
    if isinstance(error, EvaluatorError) or not (frames := _user_frames(error)):
        return None
    report = traceback.TracebackException.from_exception(error)
    report.stack = traceback.StackSummary.from_list(frames)
    return printable("".join(report.format()))
