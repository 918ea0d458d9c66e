"""Logs that evaluators return: read by the worker, and judged by the recorder."""

import json
import os
from dataclasses import replace

import numpy as np
import pytest
from tests.logs import write_csv
from tests.steps import TIME, logged, loop

from msafeopt.journal.recorder import record
from msafeopt.journal.told_logs import examine
from msafeopt.signals.logs import read_for
from msafeopt.study.evaluator import evaluator_spec
from msafeopt_workers import Evaluator, Job, Supervisor
from msafeopt_workers.evaluators import returned_log

VIOLENT = logged() | {"torque": 10 * TIME}


def printing(outputs, status=0):
    script = f"echo '{json.dumps(outputs)}'; exit {status}"
    return loop(evaluator={"command": ["sh", "-c", script]})


def spec_of(study, folder):
    return replace(evaluator_spec(study), folder=str(folder))


def run(study, folder):
    """The study's next trial, in a run of its own."""
    with record(study, folder / "run") as recorder:
        trial = recorder.ask()
        outcome = Evaluator(spec_of(study, folder)).run(Job(trial.id, 0, trial.params))
        return recorder.take(trial.id, outcome)


def test_a_commands_log_is_read_in_its_process_and_beside_the_study(tmp_path):
    write_csv(tmp_path / "a.csv", logged(), "# kp = 4\n")
    study = printing({"log": "a.csv", "heat": 41})
    with record(study, tmp_path / "run") as recorder, Supervisor(spec_of(study, tmp_path)) as rig:
        trial = recorder.ask()
        trial = recorder.take(trial.id, rig.run(Job(trial.id, 0, trial.params)))
    assert (trial.safe, trial.from_series) == (True, True)
    assert (trial.outputs["effort"], trial.outputs["heat"]) == (4, 41)


def test_a_function_may_return_the_path_alone(tmp_path):
    write_csv(tmp_path / "a.csv", logged())
    (tmp_path / "flies.py").write_text("from pathlib import Path\nfly = lambda _: Path('a.csv')")
    assert run(loop(evaluator={"python": "flies.py:fly"}), tmp_path).safe


def test_a_stale_log_fails_its_trial_also_after_a_resume(tmp_path):
    os.utime(write_csv(tmp_path / "a.csv", logged()), (0, 0))
    first, second = (run(printing({"log": "a.csv"}), tmp_path) for _ in range(2))
    assert (first.safe, second.safe, second.state) == (True, None, "failed")
    assert "the same recording as the log of trial 0" in second.reason


@pytest.mark.parametrize(
    ("noise", "refusals"), [(0, [False, True, False]), (0.01, [False, True, True])]
)
def test_noise_is_written_anew_only_at_the_same_setting_and_an_old_log_never_counts(
    tmp_path, noise, refusals
):
    columns = logged()
    columns["torque"] += np.random.default_rng(0).normal(0, noise, len(TIME))
    outputs, log = read_for(loop(), write_csv(tmp_path / "a.csv", columns))
    with record(loop(), tmp_path / "run") as recorder:
        first = recorder.tell(recorder.ask().id, outputs, log_file=log)

        def refused(kp, fresh):
            trial, told = replace(first, id=1, params={"kp": kp}), log | {"fresh": fresh}
            found = examine(recorder.optimizer, trial, [first], outputs, told, False)
            return "the same recording" in (found.foreign or found.flaw or "")

        assert [refused(4, True), refused(4, False), refused(5, True)] == refusals


def test_a_simulator_may_write_the_same_log_at_any_setting_but_not_leave_an_old_one(tmp_path):
    study = loop(safety={"simulator": True})
    outputs, log = read_for(study, write_csv(tmp_path / "a.csv", logged()))
    with record(study, tmp_path / "run") as recorder:
        first = recorder.tell(recorder.ask().id, outputs, log_file=log)
        trial = replace(first, id=1, params={"kp": 5}, worker="w")
        for fresh in (True, False):
            told = examine(
                recorder.optimizer, trial, [first], outputs, log | {"fresh": fresh}, False
            )
            assert bool(told.foreign) != fresh


@pytest.mark.parametrize(
    ("columns", "notes", "outputs", "status", "safe", "reason"),
    [
        (logged(), "# kp=5\n", {}, 0, None, "recorded with kp = 5, where trial 0 has 4"),
        (VIOLENT, "# kp=5\n", {}, 0, False, "recorded with kp = 5"),
        (VIOLENT, "", {}, 1, False, "exited with status 1"),
        ({"time": TIME, "torque": 10 * TIME}, "", {}, 0, False, "has no column 'angle'"),
        (logged(), "", {"log": "b.csv"}, 0, None, "b.csv: no such file"),
        (logged(), "", {"log": "b.csv", "effort": 21}, 0, False, "b.csv: no such file"),
        (logged(), "", {"log": "b.csv", "aborted": True}, 0, False, "aborted for safety"),
    ],
)
def test_a_bad_log_fails_the_trial_and_hides_no_violation(
    tmp_path, columns, notes, outputs, status, safe, reason
):
    write_csv(tmp_path / "a.csv", columns, notes)
    trial = run(printing({"log": "a.csv"} | outputs, status), tmp_path)
    assert (trial.state, trial.safe) == ("failed", safe)
    assert reason in trial.reason


def test_an_output_named_log_is_only_text_when_the_series_are_given(tmp_path):
    series = {name: values[::10].tolist() for name, values in logged().items()}
    trial = run(printing({"log": "all went well", **series}), tmp_path)
    assert (trial.safe, trial.outputs["log"]) == (True, "all went well")


@pytest.mark.parametrize("news", [{"aborted": True}, {"effort": 21}])
def test_bad_news_outlasts_a_stop_that_comes_while_the_log_is_read(tmp_path, monkeypatch, news):
    def stopped(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(returned_log, "read_log", stopped)
    evaluator = Evaluator(spec_of(printing({"log": "a.csv"} | news), tmp_path))
    with pytest.raises(KeyboardInterrupt) as stop:
        evaluator.run(Job(0, 0, {"kp": 4}))
    outcome = evaluator.outcome_of(stop.value)
    assert (outcome.aborted, outcome.outputs.get("effort")) == (
        "aborted" in news,
        news.get("effort"),
    )
