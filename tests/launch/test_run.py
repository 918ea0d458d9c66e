"""`msafeopt.run` in this process, on the session's Ray."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import psutil
import pytest
import ray
from tests.launch.lab import PATIENCE, lives, titled, until

import msafeopt
from msafeopt.cluster import pool
from msafeopt.errors import InputError, RunError

pytestmark = pytest.mark.usefixtures("shared_ray")


@contextmanager
def running(lab, study, notices):
    with ThreadPoolExecutor() as threads:
        try:
            yield threads.submit(
                msafeopt.run, study, lab.out, on_progress=lambda p: notices.extend(p.notices)
            )
        finally:
            lab.release()


def coordinators():
    return titled(psutil.Process().children(recursive=True), "ray::Coordinator")


def worker_of(call):
    return titled(psutil.Process(call["pid"]).parents(), "ray::Worker")[0]


def test_faults_of_the_evaluator_fail_only_their_trials_and_the_budget_is_met(lab):
    lab.put("faults", {3: "raise", 5: "crash", 7: "nan", 9: "hang", 11: "over"})
    seen = []
    evaluator = {**lab.evaluator, "timeout": 3}
    study = lab.study(budget=14, evaluator=evaluator, safety={"max_violations": 2})
    result = msafeopt.run(study, lab.out, on_progress=seen.append)

    reasons = {trial.id: trial.reason for trial in result.trials if trial.state == "failed"}
    assert sorted(reasons) == [3, 5, 7, 9]
    assert "the belt snapped" in reasons[3]
    assert "rig.py" in result.trials[3].log
    assert "timed out" in reasons[9]
    assert not psutil.pid_exists(lab.record("child")[0]["child"])
    assert (result.status, result.exit_code, len(result.trials)) == ("finished", 0, 14)
    assert result.best.safe
    assert result.summary == json.loads((lab.out / "summary.json").read_text())
    assert [trial for progress in seen for trial in progress.ended] == lab.history.ended
    assert (seen[-1].completed, seen[-1].failed, seen[-1].violations) == (10, 4, 1)
    assert len(lab.record("built")) <= 4  # One for each worker, the crash and the timeout.
    assert len(lab.record("closed")) >= 1
    assert ray.is_initialized()
    lab.check_calls()

    code = (
        "import sys, msafeopt; result = msafeopt.run(*sys.argv[1:]);"
        "print(result.best.id, result.status, 'ray' in sys.modules)"
    )
    again = subprocess.check_output([sys.executable, "-c", code, lab.file, lab.out], text=True)
    assert again.split() == [str(result.best.id), "finished", "False"]


def test_a_dead_coordinator_is_replaced_and_gets_the_results_that_workers_held(lab):
    lab.hold(4)
    notices = []
    with running(lab, lab.study(budget=10), notices) as run:
        held = lab.held(2)
        until(lambda: len(coordinators()) == 1)  # That of an earlier test may still be ending.
        [coordinator] = coordinators()
        coordinator.suspend()
        lab.release()
        until(lambda: len(lab.record("return")) == 6)
        coordinator.kill()
        result = run.result(PATIENCE)
    assert [result.trials[call["id"]].state for call in held] == ["completed"] * 2
    assert lab.states == {"completed": 10}
    assert any("coordinator died" in notice for notice in notices)
    assert len(lab.record("built")) == len(lab.record("closed")) == 2
    lab.check_calls()


def test_a_worker_that_dies_or_freezes_fails_its_trial_and_is_replaced(lab, monkeypatch):
    lab.hold(4)
    study = lab.study(budget=10, evaluator={**lab.evaluator, "timeout": 1000})
    with running(lab, study, []) as run:
        killed, frozen = lab.held(2)
        evaluators = [psutil.Process(call["pid"]) for call in (killed, frozen)]
        worker_of(frozen).suspend()
        worker_of(killed).kill()
        until(lambda: lab.states["failed"] == 1)
        with monkeypatch.context() as patch:
            patch.setattr(pool, "OVERRUN", -1000)
            until(lambda: lab.states["failed"] >= 2)
        until(lambda: not any(map(lives, evaluators)))
        lab.release()
        result = run.result(PATIENCE)
    assert result.trials[killed["id"]].reason == "its worker died"
    assert "did not answer" in result.trials[frozen["id"]].reason
    assert (result.status, len(result.trials)) == ("finished", 10)
    assert [trial.params for trial in result.trials].count(killed["params"]) == 1
    lab.check_calls()


def test_a_broken_rig_stops_the_study_with_its_own_error_until_it_is_repaired(lab):
    study = lab.study(budget=8, workers=1)
    lab.put("unplugged", True)
    with pytest.raises(RunError, match="no rig on port 7"):
        msafeopt.run(study, lab.out)
    assert (lab.history.status, lab.history.trials) == ("failed", [])
    assert "no rig on port 7" in lab.history.error

    (lab.desk / "unplugged").unlink()
    lab.put("faults", dict.fromkeys(range(5), "raise"))
    result = msafeopt.run(study, lab.out)
    assert (result.exit_code, result.best, len(result.trials)) == (1, None, 5)
    assert "the belt snapped" in result.message

    assert msafeopt.run(study, lab.out).exit_code == 0
    assert lab.states == {"failed": 5, "completed": 3}


def test_an_unsafe_safe_end_stops_the_study_for_good(lab):
    lab.put("faults", {0: "over"})
    for _ in range(2):
        result = msafeopt.run(lab.study(workers=1), lab.out)
        assert (result.status, result.exit_code, result.best) == ("stopped", 3, None)
        assert "not safe" in result.message
    assert len(lab.record("call")) == 1


def test_a_worker_reports_the_context_before_each_trial(lab):
    lab.put("context", {"payload": 1})
    lab.hold(2)
    study = lab.study(workers=1, contexts={"payload": {"low": 0, "high": 5}})
    with running(lab, study, []) as run:
        lab.held(1)
        lab.put("context", {"payload": 4})
        lab.hold(3)
        lab.held(1)
        lab.put("context", {"payload": 70})
        lab.release()
        with pytest.raises(RunError, match=r"context.*payload"):
            run.result(PATIENCE)
    contexts = [{"payload": payload} for payload in (1, 1, 1, 4)]
    assert [trial.context for trial in lab.history.trials] == contexts
    assert [call["context"] for call in lab.record("call")] == contexts
    assert lab.states == {"completed": 4}


def test_a_run_says_which_resource_it_waits_for_and_ends_when_its_callback_raises(lab):
    def stop_at_a_notice(progress):
        if progress.notices:
            raise LookupError(*progress.notices)

    study = lab.study(cluster={"resources": {"robot": 1}})
    with pytest.raises(LookupError, match="2 of 2 workers are waiting: no node has robot: 1"):
        msafeopt.run(study, lab.out, on_progress=stop_at_a_notice)
    assert lab.history.status == "interrupted"


def test_a_mistyped_evaluator_is_refused_before_anything_is_written(lab):
    with pytest.raises(InputError, match=r"servo\.yaml:\d+: .*rug\.py"):
        msafeopt.run(lab.study(evaluator={"python": "rug.py:Rig"}), lab.out)
    assert not lab.out.exists()


def test_results_are_not_put_where_ray_deletes_them_after_a_job(lab):
    with pytest.raises(InputError, match="Give --out a folder that lasts"):
        msafeopt.run(lab.study(), lab.out / "runtime_resources/working_dir_files/pkg/runs/servo")
    assert not lab.out.exists()
