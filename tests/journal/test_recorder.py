import os
import subprocess
import sys
import time

import pytest
from tests.journal.studies import complete, measure, servo

from msafeopt import InputError, Optimizer, journal
from msafeopt.journal.lock import claim
from msafeopt.journal.recorder import record
from msafeopt.journal.replay import replay
from msafeopt.warm_start import Past
from msafeopt_workers import Outcome


def test_nothing_is_handed_out_or_acknowledged_before_it_is_synced(tmp_path, monkeypatch):
    path, synced = tmp_path / journal.FILE_NAME, []
    with record(servo(), tmp_path) as recorder:
        monkeypatch.setattr(os, "fsync", lambda _: synced.append(path.read_bytes()))
        trial = recorder.ask()
        assert b'"state":"running"' in synced[-1]
        recorder.tell(trial.id, measure(trial.params))
        assert b'"state":"completed"' in synced[-1]


@pytest.mark.parametrize(
    ("gap", "idle", "checks"), [(1, 60, False), (1, 7200, True), (7200, 7200, False)]
)
def test_the_best_is_run_again_after_a_pause_that_is_long_for_this_study(
    gap, idle, checks, tmp_path, monkeypatch
):
    now = [time.time()]
    monkeypatch.setattr(time, "time", lambda: now[0])
    with record(servo(), tmp_path, manual=True) as recorder:
        for _ in range(5):
            now[0] += gap
            complete(recorder, 1)
    now[0] += idle
    with record(servo(), tmp_path, manual=True) as recorder:
        assert (recorder.ask().repeat_of is not None) == checks


def test_a_study_resumed_after_every_trial_makes_the_same_trials(tmp_path):
    study, expected = servo(budget=8), []
    optimizer = Optimizer(study)
    while trial := optimizer.ask():
        expected.append(optimizer.tell(trial.id, measure(trial.params)).params)
        with record(study, tmp_path) as recorder:
            complete(recorder, 1)
    history = journal.read(tmp_path)
    assert [trial.params for trial in history.trials] == [pytest.approx(p) for p in expected]
    assert (history.status, history.stop.kind) == ("finished", "budget")
    assert [trial.id for trial in replay(history, results=3).trials] == [0, 1, 2]


def test_a_result_counts_once_and_a_wrong_one_changes_nothing(tmp_path):
    with record(servo(), tmp_path) as recorder:
        trial = recorder.ask()
        first = recorder.tell(trial.id, {"error": 1, "speed": 2})
        content = (tmp_path / journal.FILE_NAME).read_bytes()
        assert recorder.tell(trial.id, {"error": 1, "speed": 2}) == first
        with pytest.raises(InputError, match="conflicting"):
            recorder.tell(trial.id, {"error": 5, "speed": 2})
        with pytest.raises(InputError, match="unknown trial 99"):
            recorder.tell(99, {"error": 1, "speed": 2})
        assert (tmp_path / journal.FILE_NAME).read_bytes() == content


def test_a_persons_trial_stays_running_between_calls_and_its_late_result_counts(tmp_path):
    with record(servo(), tmp_path, manual=True) as recorder:
        trial = recorder.ask()
    with record(servo(), tmp_path, manual=True) as recorder:
        assert list(recorder.running) == [trial.id]
    assert journal.read(tmp_path).status == "waiting"
    with record(servo(), tmp_path):
        assert journal.read(tmp_path).trials[0].state == "interrupted"
    with record(servo(), tmp_path, manual=True) as recorder:
        recorder.tell(trial.id, measure(trial.params))
    assert [trial.state for trial in journal.read(tmp_path).ended] == ["completed"]


def test_a_finished_study_is_left_alone_until_its_budget_grows(tmp_path):
    with record(servo(budget=2), tmp_path) as recorder:
        complete(recorder, 2)
    content = (tmp_path / journal.FILE_NAME).read_bytes()
    with record(servo(budget=2), tmp_path) as recorder:
        assert recorder.ask() is None
    assert (tmp_path / journal.FILE_NAME).read_bytes() == content

    with record(servo(budget=3, workers=2), tmp_path) as recorder:
        complete(recorder, 1)
    history = journal.read(tmp_path)
    assert (history.status, history.study.workers, len(history.ended)) == ("finished", 2, 3)


def test_a_change_to_the_problem_is_refused_and_the_file_is_untouched(tmp_path):
    with record(servo(), tmp_path) as recorder:
        complete(recorder, 1)
    path = tmp_path / journal.FILE_NAME
    path.write_bytes(content := path.read_bytes() + b'{"line":')
    changed = servo(constraints={"speed": {"max": 11}})
    with pytest.raises(InputError, match=r"constraints\.speed\.max.*warm_start"):  # noqa: SIM117
        with record(changed, tmp_path):
            pass
    assert path.read_bytes() == content


def test_a_stop_for_safety_outlasts_a_resume_and_one_for_failures_does_not(tmp_path):
    with record(servo(), tmp_path / "unsafe") as recorder:
        recorder.tell(recorder.ask().id, {"error": 1, "speed": 11})
    with record(servo(budget=50), tmp_path / "unsafe") as recorder:
        assert recorder.ask() is None
    assert journal.read(tmp_path / "unsafe").status == "stopped"

    with record(servo(), tmp_path / "broken") as recorder:
        while trial := recorder.ask():
            recorder.fail(trial.id, "unplugged")
    assert journal.read(tmp_path / "broken").status == "failed"
    with record(servo(), tmp_path / "broken") as recorder:
        assert recorder.ask()


def test_past_experiments_are_recorded_once_or_not_at_all(tmp_path):
    def past(torque, where):
        params = {"torque": torque, "gain": 0}
        return Past(params, measure(params), {}, False, where)

    with pytest.raises(InputError, match=r"old\.csv:3"):  # noqa: SIM117
        with record(servo(), tmp_path, past=[past(1, "old.csv:2"), past(99, "old.csv:3")]):
            pass
    assert not journal.exists(tmp_path)
    for _ in range(2):
        with record(servo(), tmp_path, past=[past(1, "old.csv:2")]):
            pass
    assert [trial.basis for trial in journal.read(tmp_path).trials] == ["warm-start"]


def test_passwords_never_reach_the_journal_and_the_study_still_resumes(tmp_path):
    address = "https://ann:hunter2@mlflow.test"
    study = servo(tracking={"uri": address}, evaluator={"command": ["rig", address]})
    for _ in range(2):
        with record(study, tmp_path) as recorder:
            complete(recorder, 1)
            recorder.take(recorder.ask().id, Outcome(error=f"cannot reach {address}", log=address))
    assert len(journal.read(tmp_path).ended) == 4
    assert b"hunter2" not in (tmp_path / journal.FILE_NAME).read_bytes()


def test_a_study_is_running_and_locked_only_while_its_process_lives(tmp_path):
    with record(servo(), tmp_path):
        pass
    code = (
        "import sys, pathlib\n"
        "from msafeopt.journal import entries, lock, writer\n"
        "with lock.claim(folder := pathlib.Path(sys.argv[1])):\n"
        "    writer.Writer(folder).append(entries.start(manual=False))\n"
        "    print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, tmp_path], **pipes) as other:
        other.stdout.readline()
        assert journal.read(tmp_path).status == "running"
        with pytest.raises(InputError, match=f"already running.*{other.pid}"), claim(tmp_path):
            pass
        other.kill()
    assert journal.read(tmp_path).status == "interrupted"
    with record(servo(), tmp_path) as recorder:
        assert recorder.ask()


def test_a_folder_that_cannot_be_made_is_bad_input(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="--out"), record(servo(), tmp_path / "file" / "run"):
        pass
