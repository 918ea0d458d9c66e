"""The ways in which bad news gets out of an evaluator that does not return in the usual way."""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from msafeopt_workers.contract import ABORT_LISTENERS, SafetyAbort
from msafeopt_workers.outputs import abort_reason, named

_READINGS = "msafeopt_readings"


def unless_aborted(outputs: Any) -> Any:
    """The outputs, less `aborted`. Raises SafetyAbort if that is set."""
    if isinstance(outputs := named(outputs), Mapping) and "aborted" in outputs:
        outputs = dict(outputs)
        if (reason := abort_reason(outputs.pop("aborted"))) is not None:
            raise SafetyAbort(reason, outputs)
    return outputs


def warn_of_abort(reason: str) -> None:
    """For an abort that is raised only after a clean-up. Its listeners hear of it now."""
    SafetyAbort(reason)


@contextmanager
def keeping(readings: Mapping[str, Any]) -> Iterator[None]:
    """If this raises, the readings so far go with the error: one may be past its limit."""
    try:
        yield
    except BaseException as error:
        with suppress(AttributeError):
            setattr(error, _READINGS, dict(readings))
        raise


def readings_of(error: BaseException) -> dict[str, Any]:
    return dict(getattr(error, _READINGS, {}))


class Watch:
    """Collects the aborts of watchdogs: threads and tasks that the trial does not wait for."""

    def __init__(self) -> None:
        self.thread = threading.current_thread()
        self.in_other_task: Callable[[], bool] = lambda: False
        """What the trial's own thread and task raise is caught, or was handled on purpose."""
        self.aborts: list[SafetyAbort] = []
        ABORT_LISTENERS.add(self)

    def __call__(self, abort: SafetyAbort) -> None:
        if threading.current_thread() is not self.thread or self.in_other_task():
            self.aborts.append(abort)

    def take(self) -> SafetyAbort | None:
        aborts, self.aborts = self.aborts, []
        return aborts[0] if aborts else None


def abort_behind(error: BaseException) -> SafetyAbort | None:
    """An abort stays a violation when the clean-up after it fails, or a task group wraps it."""
    waiting: list[BaseException | None] = [error]
    seen = set()
    while waiting:
        current = waiting.pop()
        if isinstance(current, SafetyAbort):
            return current
        if current is not None and id(current) not in seen:
            seen.add(id(current))
            waiting += [current.__cause__, current.__context__]
            if isinstance(current, BaseExceptionGroup):
                waiting += current.exceptions
    return None
