import json
import math
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from msafeopt_workers import EvaluatorError, EvaluatorSpec, Job, Supervisor
from msafeopt_workers.contract import MAX_LOG_BYTES

JOB = Job(id=0, seed=0, params={})

RIG = """
    import os, signal, sys, time
    from msafeopt_workers import SafetyAbort

    def note(event):
        with open("events", "a") as events:
            print(event, file=events)

    class Rig:
        def __init__(self, port="none"):
            note(f"connect {port}")

        def context(self):
            return {"payload": 2.5}

        def evaluate(self, params, trial):
            note(f"trial {trial.id}")
            try:
                exec(params.get("do", ""))
            finally:
                note("finally")
            return {"pid": os.getpid(), "seed": trial.seed, **trial.context}

        def close(self):
            note("close")
"""
HANG = "note('stuck'); time.sleep(60)"


def job(do, id=0):
    return Job(id=id, seed=0, params={"do": do})


@pytest.fixture
def events(tmp_path):
    path = tmp_path / "events"
    return lambda: path.read_text().splitlines() if path.exists() else []


@pytest.fixture
def times_out_when_stuck(time_out_once, events):
    time_out_once(lambda: "stuck" in events())


def test_a_class_connects_once_with_its_options_and_is_closed(supervise, events, living):
    supervisor = supervise(RIG, "Rig", options={"port": "COM3"})
    for id in range(2):
        supervisor.start()
        outcome = supervisor.run(Job(id, 7 + id, {}, supervisor.context()))
        assert (outcome.outputs["seed"], outcome.outputs["payload"]) == (7 + id, 2.5)
    assert supervisor.close() is None
    assert events() == ["connect COM3", "trial 0", "finally", "trial 1", "finally", "close"]
    assert not living()


def test_an_exception_or_exit_fails_the_trial_and_keeps_the_connection(supervise, events):
    supervisor = supervise(RIG, "Rig")
    raised = supervisor.run(job("print('moving'); raise OSError('no encoder')"))
    assert raised.error.startswith("OSError: no encoder")
    assert raised.log.startswith("moving\nTraceback")
    assert "rig.py" in raised.log
    assert supervisor.run(job("sys.exit(4)")).error.startswith("SystemExit: 4")
    assert supervisor.run(job("raise KeyboardInterrupt")).error.startswith("KeyboardInterrupt")
    assert supervisor.run(job("input()")).error.startswith("EOFError")
    assert supervisor.run(JOB).error is None
    assert events().count("connect none") == 1


@pytest.mark.parametrize(
    ("crash", "reason"),
    [
        ("os._exit(3)", "exited with status 3"),
        ("os.kill(os.getpid(), 9)", "killed by SIGKILL"),
        ("os.kill(os.getpid(), 15); time.sleep(60)", "stopped by SIGTERM"),
        ("os.fork() or time.sleep(60); os._exit(5)", "exited with status 5"),
    ],
)
def test_a_crash_fails_the_trial_once_and_the_next_gets_a_new_evaluator(
    supervise, events, crash, reason
):
    supervisor = supervise(RIG, "Rig")
    assert reason in supervisor.run(job(crash)).error
    assert supervisor.run(job("", id=1)).error is None
    assert [event for event in events() if event.startswith(("connect", "trial"))] == [
        "connect none",
        "trial 0",
        "connect none",
        "trial 1",
    ]


def test_a_fork_that_exits_does_not_answer_for_the_trial(supervise, events):
    supervisor = supervise(RIG, "Rig")
    pid = supervisor.run(JOB).outputs["pid"]
    outcome = supervisor.run(job("os.fork() or sys.exit(3); print(os.wait()[1] >> 8)"))
    assert (outcome.outputs["pid"], outcome.log) == (pid, "3")
    assert "close" not in events()


def test_a_segmentation_fault_is_logged_with_its_place(supervise):
    no_core = "import ctypes, resource; resource.setrlimit(resource.RLIMIT_CORE, (0, 0))"
    outcome = supervise(RIG, "Rig").run(job(f"{no_core}; ctypes.string_at(0)"))
    assert "SIGSEGV" in outcome.error
    assert "rig.py" in outcome.log


def test_an_evaluator_that_died_between_trials_costs_no_trial(supervise, living, wait_until):
    supervisor = supervise(RIG, "Rig")
    pid = supervisor.run(JOB).outputs["pid"]
    next(process for process in living() if process.pid == pid).kill()
    wait_until(lambda: not living())
    assert supervisor.run(JOB).outputs["pid"] != pid


@pytest.mark.usefixtures("times_out_when_stuck")
def test_a_timeout_runs_finally_and_close_and_shows_where_it_hung(supervise, events, living):
    outcome = supervise(RIG, "Rig", timeout=0.5).run(job(HANG))
    assert outcome.error == "the evaluator timed out after 0.5 s"
    assert "rig.py" in outcome.log
    assert events()[-2:] == ["finally", "close"]
    assert not living()


@pytest.mark.parametrize(
    "swallow",
    [
        f"try: {HANG}\nexcept BaseException: pass",
        f"signal.signal(15, lambda *_: 1 / 0)\ntry: {HANG}\nexcept Exception: pass",
    ],
)
@pytest.mark.usefixtures("times_out_when_stuck")
def test_readings_returned_after_a_timeout_are_not_believed(supervise, events, swallow):
    outcome = supervise(RIG, "Rig", timeout=0.5).run(job(swallow))
    assert "timed out" in outcome.error
    assert events()[-1] == "close"


@pytest.mark.usefixtures("times_out_when_stuck")
def test_an_abort_counts_even_if_the_clean_up_after_it_hangs(supervise):
    hang = "try: raise SafetyAbort('too fast', {'speed': 12})\nfinally: " + HANG
    outcome = supervise(RIG, "Rig", timeout=0.5).run(job(hang))
    assert (outcome.aborted, outcome.error, outcome.outputs) == (True, None, {"speed": 12})


@pytest.mark.usefixtures("times_out_when_stuck")
def test_an_abort_with_long_series_outlasts_a_timeout_and_the_rig_is_closed(supervise, events):
    """Its reply is more than a socket holds."""
    readings = "{'speed': 12, 'trace': numpy.zeros(90_000)}"
    hang = f"try: raise SafetyAbort('too fast', {readings})\nfinally: {HANG}"
    supervisor = supervise("\n    import numpy" + RIG, "Rig", timeout=0.5, judged=("speed",))
    outcome = supervisor.run(job(hang))
    assert (outcome.aborted, outcome.outputs) == (True, {"speed": 12})
    assert list(outcome.series) == ["trace"]
    assert events()[-1] == "close"


DEAF = f"signal.signal(15, signal.SIG_IGN); {HANG}"


@pytest.mark.parametrize(("clean_up", "then"), [("os._exit(3)", "status 3"), (DEAF, "stopped")])
def test_an_abort_counts_though_its_process_never_replies(
    supervise, events, wait_until, clean_up, then
):
    supervisor = supervise(RIG, "Rig")
    with ThreadPoolExecutor() as pool:
        trial = pool.submit(
            supervisor.run, job(f"try: raise SafetyAbort('hot')\nfinally: {clean_up}")
        )
        wait_until(lambda: trial.done() or "stuck" in events())
        supervisor.kill()
    outcome = trial.result()
    assert (outcome.aborted, outcome.why_aborted, outcome.error) == (True, "hot", None)
    assert then in outcome.log


def test_an_abort_that_the_evaluator_handled_counts_against_no_trial(supervise):
    supervisor = supervise(RIG, "Rig")
    handled = supervisor.run(job("try: raise SafetyAbort\nexcept SafetyAbort: pass"))
    assert (handled.aborted, handled.error) == (False, None)
    assert not supervisor.run(job("os._exit(3)")).aborted


def test_a_stop_while_a_reply_is_being_sent_does_not_cut_it_short(supervise, events):
    source = """
        import os, socket

        def in_halves(self, data, send=socket.socket.sendall):
            send(self, data[:10])
            os.kill(os.getpid(), 15)
            send(self, data[10:])

        class Rig:
            def evaluate(self, params):
                socket.socket.sendall = in_halves
                return {"speed": 12}

            def close(self):
                open("events", "a").write("close")
    """
    supervisor = supervise(source, "Rig")
    assert supervisor.run(JOB).outputs == {"speed": 12}
    assert supervisor.close() is None
    assert events() == ["close"]


@pytest.mark.usefixtures("times_out_when_stuck")
def test_a_timeout_runs_the_clean_up_of_an_async_evaluator_before_close(supervise, events):
    source = """
        import asyncio

        class Rig:
            async def evaluate(self, params):
                try:
                    asyncio.get_running_loop().call_soon(open("events", "a", 1).write, "stuck\\n")
                    await asyncio.sleep(60)
                finally:
                    open("events", "a").write("finally\\n")

            async def close(self):
                open("events", "a").write("close\\n")
    """
    assert "timed out" in supervise(source, "Rig", timeout=0.5).run(JOB).error
    assert events() == ["stuck", "finally", "close"]


def test_the_time_to_connect_does_not_count_against_a_trial(supervise):
    source = "import time\ntime.sleep(1.2)\ndef evaluate(params): return {'y': 1}"
    assert supervise(source, timeout=1).run(JOB).outputs == {"y": 1}


def test_prints_that_look_like_replies_are_only_logged(supervise):
    forged = json.dumps({"outcome": {"outputs": {"pid": -1}}, "goes_on": True})
    supervisor = supervise(RIG, "Rig")
    outcome = supervisor.run(job(f"print({forged!r}); os.write(2, b'\\xff raw')"))
    assert outcome.outputs["pid"] > 0
    assert outcome.log == f"{forged}\n\N{REPLACEMENT CHARACTER} raw"
    assert supervisor.run(JOB).log is None


def test_only_the_end_of_a_flood_of_prints_is_kept(supervise):
    outcome = supervise(RIG, "Rig").run(job("print('x' * 20_000_000, 'end')"))
    assert outcome.error is None
    assert outcome.log.endswith("x end")
    assert len(outcome.log) < MAX_LOG_BYTES + 10


def test_large_outputs_and_nan_arrive_whole(supervise):
    source = "def evaluate(params): return {'trace': [0.5] * 150_000, 'y': float('nan')}"
    outputs = supervise(source).run(JOB).outputs
    assert outputs["trace"] == [0.5] * 150_000
    assert math.isnan(outputs["y"])


def test_kill_stops_a_running_trial_and_nothing_starts_after_it(supervise, events, wait_until):
    supervisor = supervise(RIG, "Rig")
    killer = threading.Thread(
        target=lambda: (wait_until(lambda: "moving" in events()), supervisor.kill())
    )
    killer.start()
    assert "stopped" in supervisor.run(job("note('moving'); time.sleep(60)")).error
    killer.join()
    assert "stopped" in supervisor.run(job("", id=1)).error
    assert events() == ["connect none", "trial 0", "moving", "finally", "close"]


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("import no_such_driver", r"No module named 'no_such_driver' \(rig.py:1\)"),
        ("import os\nprint('no licence')\nos._exit(2)", "status 2 while starting(?s:.*)no licence"),
        ("def evaluate(torque, kp): ...", "missing a required argument: 'kp'.*dict of parameters"),
        ("class evaluate: ...", "method named `evaluate`"),
    ],
)
def test_an_evaluator_that_cannot_be_built_says_why(supervise, living, source, reason):
    with pytest.raises(EvaluatorError, match=reason):
        supervise(source).start()
    assert not living()


def test_a_missing_folder_is_an_error_of_the_trial(tmp_path):
    supervisor = Supervisor(EvaluatorSpec(builtin="branin", folder=tmp_path / "gone"))
    assert "could not be started" in supervisor.run(JOB).error


def test_failures_to_read_the_context_and_to_close_are_reported(supervise):
    source = """
        class Rig:
            def context(self): raise OSError("no scale")
            def evaluate(self, params): ...
            def close(self): raise OSError("brake stuck")
    """
    supervisor = supervise(source, "Rig")
    with pytest.raises(EvaluatorError, match="no scale"):
        supervisor.context()
    assert "brake stuck" in supervisor.close()


def test_a_file_that_the_evaluator_left_open_is_flushed(supervise, events):
    source = "events = open('events', 'w')\ndef evaluate(params): events.write('trial')"
    supervisor = supervise(source)
    supervisor.run(JOB)
    supervisor.close()
    assert events() == ["trial"]


def test_close_ends_a_process_that_a_forgotten_thread_keeps_alive(supervise, living):
    supervisor = supervise(RIG, "Rig")
    supervisor.run(job("import threading; threading.Thread(target=time.sleep, args=[999]).start()"))
    assert supervisor.close() is None
    assert not living()
