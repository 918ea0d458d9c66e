import signal
import time

import pytest

from msafeopt.cluster.control import RunControl
from msafeopt.launch import signals

INT, TERM, HUP = signal.SIGINT, signal.SIGTERM, signal.SIGHUP


@pytest.mark.parametrize(
    ("sent", "aborted"), [([TERM, TERM], False), ([INT, HUP], False), ([HUP, INT], True)]
)
def test_neither_an_echo_nor_a_closed_terminal_is_a_second_signal(monkeypatch, sent, aborted):
    monkeypatch.setattr(signals, "_ECHO", 60)
    control, before = RunControl(), [signal.getsignal(number) for number in (INT, TERM)]
    inherited = signal.signal(HUP, signal.SIG_DFL)
    with signals.stopping_on_signals(control):
        for number in sent:
            signal.raise_signal(number)
    assert signal.signal(HUP, inherited) == signal.SIG_DFL
    assert [signal.getsignal(number) for number in (INT, TERM)] == before
    assert (control.draining, control.aborted) == (True, aborted)


def test_a_signal_to_a_run_that_is_already_stopping_is_the_first():
    with signals.stopping_on_signals(control := RunControl(draining=True)):
        signal.raise_signal(INT)
        assert not control.aborted
        signal.raise_signal(TERM)
        assert control.aborted


@pytest.mark.parametrize(
    ("variables", "sent", "aborted"),
    [
        ({}, TERM, True),
        ({}, INT, False),
        ({"RAY_JOB_STOP_SIGNAL": "SIGINT"}, INT, True),
        ({"RAY_JOB_STOP_WAIT_TIME_S": "600"}, TERM, False),
    ],
)
def test_a_job_stops_its_trials_before_ray_would_kill_it(monkeypatch, variables, sent, aborted):
    for name, value in {"RAY_JOB_CONFIG_JSON_ENV_VAR": "{}", **variables}.items():
        monkeypatch.setenv(name, value)
    with signals.stopping_on_signals(control := RunControl()):
        signal.raise_signal(sent)
    assert (control.draining, control.aborted) == (True, aborted)
    later = time.monotonic() + 595
    monkeypatch.setattr(time, "monotonic", lambda: later)
    assert control.aborted == (aborted or sent == TERM)


def test_ctrl_z_ends_what_cannot_pause_and_loses_no_trial():
    with signals.stopping_on_signals(control := RunControl(), can_pause=False):
        for _ in range(2):
            signal.raise_signal(signal.SIGTSTP)
    assert (control.draining, control.aborted) == (True, False)
