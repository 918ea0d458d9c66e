"""A reading past a limit is a violation, however it is wrapped and however it comes in."""

import csv
import json
from collections import deque, namedtuple
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from tests.journal.studies import servo

from msafeopt import Optimizer, journal
from msafeopt.cli import main
from msafeopt.journal.recorder import record
from msafeopt.journal.replay import replay
from msafeopt.warm_start import read_past
from msafeopt_workers import Evaluator, EvaluatorSpec, Job

NUMBERS = [float, np.float32, Decimal, Fraction, "{:.4E}".format, lambda n: b" %f\r\n" % n]
WRAPPERS = [
    lambda v: [v],
    lambda v: (3, v),
    lambda v: deque([v, float("nan"), None]),
    lambda v: {"peak": v},
    lambda v: namedtuple("Reply", "value unit")(v, "m/s"),
    lambda v: np.array([v]) if isinstance(v, float) else v,
]
BESIDE = [
    {},
    {"error": 0.1},
    {"error": None, "note": object()},
    {"error": 0.1, "trace": np.linspace(0, 1, 100_000)},
    {"error": "fast", "aborted": False},
]
AT = {"torque": 1, "gain": 0}


@st.composite
def past_the_limit(draw):
    value = draw(st.sampled_from(NUMBERS))(draw(st.floats(10.01, 1e6)))
    for wrap in draw(st.lists(st.sampled_from(WRAPPERS), max_size=3)):
        value = wrap(value)
    return {**draw(st.sampled_from(BESIDE)), "speed": value}


def told(folder, outputs):
    with record(servo(), folder, manual=True) as recorder:
        recorder.tell(recorder.ask().id, outputs)


def evaluated(folder, outputs, spec):
    with record(servo(), folder, manual=True) as recorder:
        trial = recorder.ask()
        recorder.take(trial.id, Evaluator(spec).run(Job(trial.id, 0, {"outputs": outputs})))


def returned(folder, outputs):
    (folder.parent / "echo.py").write_text("def evaluate(params): return params['outputs']")
    evaluated(folder, outputs, EvaluatorSpec(python="echo.py:evaluate", folder=folder.parent))


def as_json(value):
    def other(item):
        if isinstance(item, bytes):
            return item.decode()
        if isinstance(item, deque | np.ndarray):
            return list(item)
        return float(item) if hasattr(item, "__float__") else str(item)

    return json.dumps(value, default=other)


def printed(folder, outputs):
    (folder.parent / "reply").write_text(as_json(outputs))
    evaluated(folder, None, EvaluatorSpec(command=("cat", "reply"), folder=folder.parent))


def printed_before_a_crash(folder, outputs):
    (folder.parent / "reply").write_text(as_json(outputs))
    command = ("sh", "-c", "cat reply; exit 1")
    evaluated(folder, None, EvaluatorSpec(command=command, folder=folder.parent))


def typed(folder, outputs):
    path = folder.parent / "servo.yaml"
    path.write_text(servo().model_dump_json(exclude_defaults=True))
    for words in (
        ["ask", path],
        ["tell", path, 0, "error=1", f"speed={as_json(outputs['speed'])}"],
    ):
        with pytest.raises(SystemExit):
            main([*map(str, words), "--out", str(folder)])


def tabled(folder, outputs):
    with (folder.parent / "past.csv").open("w") as file:
        csv.writer(file).writerows([[*AT, "error", "speed"], [1, 0, 1, as_json(outputs["speed"])]])
    study = servo(warm_start=str(folder.parent / "past.csv"))
    with record(study, folder, past=read_past(study), manual=True):
        pass


@pytest.mark.parametrize("way", [told, returned, printed, printed_before_a_crash, typed, tabled])
@settings(max_examples=12, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(outputs=past_the_limit())
def test_it_is_a_violation_by_every_way_in_and_after_a_resume(tmp_path_factory, way, outputs):
    folder = tmp_path_factory.mktemp("judged") / "run"
    way(folder, outputs)
    history = journal.read(folder)
    assert [trial.safe for trial in history.trials] == [False]
    assert history.trials[0].outputs["speed"] > 10
    assert not replay(history).predict(history.trials[0].params).safe


@settings(max_examples=60, derandomize=True, deadline=None)
@given(past_the_limit())
def test_it_is_a_violation_when_it_is_added(outputs):
    assert Optimizer(servo()).add(AT, outputs).safe is False


def judged(outputs, **keys):
    optimizer = Optimizer(servo(**keys))
    return optimizer.tell(optimizer.ask().id, outputs), optimizer


@pytest.mark.parametrize("flag", ["overspeed", 1, True, np.True_, np.array([0, 1]), float("nan")])
def test_any_sign_of_an_abort_is_one(flag):
    trial, optimizer = judged({"error": 0.1, "speed": 3, "aborted": flag})
    assert (trial.safe, trial.aborted, optimizer.best()) == (False, True, None)


@pytest.mark.parametrize("flag", [None, 0, False, "", "false", np.array([False])])
def test_a_flag_that_says_no_is_no_abort(flag):
    assert judged({"error": 0.1, "speed": 3, "aborted": flag})[0].safe


@pytest.mark.parametrize("speed", [np.array([3.5]), "3.5E+00", [[3.5]], {"peak": 3.5}, b"3.5\n"])
def test_one_number_in_any_wrapper_is_that_reading(speed):
    trial, _ = judged({"error": 0.1, "speed": speed})
    assert (trial.safe, trial.outputs["speed"]) == (True, 3.5)


def test_several_readings_within_the_limit_fail_and_ask_for_the_peak():
    trial, _ = judged({"error": 0.1, "speed": [3, 4]})
    assert (trial.state, trial.safe) == ("failed", None)
    assert "return its peak" in trial.reason


def test_only_the_excess_is_dropped_and_the_violation_stops_the_study():
    outputs = {"trace": np.linspace(0, 1, 100_000), "error": 0.1, "speed": 12, "note": "hot"}
    trial, optimizer = judged(outputs, safety={"max_violations": 1})
    assert trial.outputs == {"trace": [0, 1], "error": 0.1, "speed": 12, "note": "hot"}
    assert (trial.state, optimizer.stop.kind) == ("completed", "safety")
    assert "trace" in optimizer.warnings[-1]


def test_among_too_many_outputs_the_studys_own_are_kept():
    trial, _ = judged({f"extra {n}": n for n in range(100_000)} | {"error": 0.1, "speed": 12})
    assert (trial.state, trial.safe) == ("completed", False)
    assert len(json.dumps(trial.outputs)) <= 1_000_000
