"""When a rig may move: the states of a run, and what each event does to them.

Trials start only in RUNNING, and a rig is sent to its last setting only in LEAVING. After a
pause, nothing but `resume` leads to either. "Leaving" always means `evaluator.leave`.
"""

from enum import Enum, auto


class RunState(Enum):
    RUNNING = auto()
    """Trials start."""
    PAUSED = auto()
    """Somebody may be at a rig. Trials go on after `resume`."""
    STOPPING = auto()
    """No more trials start, and the running ones finish."""
    LEAVING = auto()
    """The trials are over. Under `evaluator.leave`, each rig is walked to its last setting."""
    HELD = auto()
    """Paused, with no trials to come. The walk goes on after `resume`."""
    QUITTING = auto()
    """The run ends, and each rig stays where it is."""

    @property
    def trials_to_come(self) -> bool:
        return self in (RunState.RUNNING, RunState.PAUSED)

    @property
    def hands_off(self) -> bool:
        """Not even an evaluator is built, since connecting to a rig may move it."""
        return self in (RunState.PAUSED, RunState.HELD, RunState.QUITTING)


class Event(Enum):
    PAUSE = auto()
    RESUME = auto()
    STOP = auto()
    SIGNAL = auto()
    """Ctrl-C, SIGTERM or SIGHUP; or an error that makes the launcher end the run."""
    SECOND_SIGNAL = auto()
    """The launcher also kills the workers."""
    SAFETY_STOP = auto()
    BUDGET_END = auto()
    """Or any other end of the search, such as too many failures."""
    IDLE = auto()
    """No trial is running."""


RUNNING, PAUSED, STOPPING, LEAVING, HELD, QUITTING = RunState

# fmt: off
_COLUMNS =               (RUNNING,  PAUSED,   STOPPING, LEAVING,  HELD,     QUITTING)
_TABLE = {
    Event.PAUSE:         (PAUSED,   PAUSED,   HELD,     HELD,     HELD,     QUITTING),
    Event.RESUME:        (RUNNING,  RUNNING,  STOPPING, LEAVING,  STOPPING, QUITTING),
    Event.STOP:          (STOPPING, QUITTING, STOPPING, LEAVING,  QUITTING, QUITTING),
    Event.SIGNAL:        (STOPPING, QUITTING, STOPPING, LEAVING,  QUITTING, QUITTING),
    Event.SECOND_SIGNAL: (QUITTING, QUITTING, QUITTING, QUITTING, QUITTING, QUITTING),
    Event.SAFETY_STOP:   (STOPPING, HELD,     STOPPING, LEAVING,  HELD,     QUITTING),
    Event.BUDGET_END:    (STOPPING, HELD,     STOPPING, LEAVING,  HELD,     QUITTING),
    Event.IDLE:          (RUNNING,  PAUSED,   LEAVING,  LEAVING,  HELD,     QUITTING),
}
# fmt: on


def after(state: RunState, event: Event) -> RunState:
    return _TABLE[event][_COLUMNS.index(state)]
