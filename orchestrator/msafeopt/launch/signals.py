"""Ctrl-C and SIGTERM: the first lets running trials finish, and the second stops them.

Only signals are counted. One that follows `msafeopt stop`, or the end of the study, is the first.
Ctrl-Z pauses, and suspends nothing: the workers are other processes, and would go on.
"""

import math
import signal
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager

from msafeopt.cluster import job
from msafeopt.cluster.control import RunControl

# `timeout` and other wrappers send a signal to the process and again to its group.
_ECHO = 0.05


@contextmanager
def stopping_on_signals(control: RunControl, *, can_pause: bool = True) -> Iterator[None]:
    """The caller's handlers are put back afterwards. Outside the main thread it does nothing.

    What cannot pause is ended by Ctrl-Z, once its running trials have finished.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    numbers = [signal.SIGINT, signal.SIGTERM, signal.SIGTSTP]
    if signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:  # Not under `nohup`.
        numbers.append(signal.SIGHUP)
    before = {number: signal.getsignal(number) for number in numbers}
    heard: dict[int, float] = {}

    def handle(number: int, _: object) -> None:
        first = not heard and not control.aborted
        echo = number in heard and time.monotonic() - heard[number] < _ECHO
        heard[number] = time.monotonic()
        if first:
            control.abort(after=(seconds := job.time_for_trials(number)))
            control.notify(_first_notice(seconds))
        elif echo:
            pass
        elif number == signal.SIGHUP:  # A closed terminal is no wish to lose a trial.
            control.interrupt()
        elif not control.aborted:
            control.abort()
            control.notify("Stopping now. Running trials are recorded as interrupted.")
        else:
            raise KeyboardInterrupt  # Whatever is holding up the exit, the journal is safe.

    def pause(*_: object) -> None:
        if can_pause:
            control.pause = uuid.uuid4().hex
        else:
            control.interrupt()
            control.notify("Letting running trials finish. The same command goes on from there.")

    for number in before:
        signal.signal(number, pause if number == signal.SIGTSTP else handle)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def _first_notice(seconds: float) -> str:
    if seconds == math.inf:
        return "Letting running trials finish. Press Ctrl-C again to stop them now."
    if seconds:
        return f"Letting running trials finish, for up to {seconds:g} s."
    return (
        "Stopping now, since Ray is about to kill this job. Running trials are recorded as "
        "interrupted. To let them finish, set RAY_JOB_STOP_WAIT_TIME_S for the job."
    )
