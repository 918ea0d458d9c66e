import base64
import socket
import subprocess
import sys

import psutil
import pytest
from tests.made_up import BUDGET_SPENT, append, servo, servo_trials, write
from tests.tracking.helpers import curve, wait_until

from msafeopt.errors import RunError
from msafeopt.journal import entries
from msafeopt.journal.lock import claim
from msafeopt.report.files import RunLink
from msafeopt.tracking import Follower, sync

LAUNCHER = """
import sys, time
from pathlib import Path
from msafeopt.journal.lock import claim
from msafeopt.tracking import Follower
with claim(Path(sys.argv[1])):
    follower = Follower(sys.argv[1], sys.argv[2])
    follower.start()
    time.sleep(600)
"""


def followers(folder):
    commands = ((p, p.info["cmdline"] or []) for p in psutil.process_iter(["cmdline"]))
    return [p for p, words in commands if str(folder) in words and "tracking.follow'" in str(words)]


def test_two_studies_that_start_at_once_share_a_new_store(first_runs, client):
    home, results = first_runs
    assert [(r.caught_up, r.message, r.ui_command) for r in results] == [
        (True, None, "mlflow ui")
    ] * 2
    runs = [client.get_run(result.run_id) for result in results]
    assert runs[0].info.run_id != runs[1].info.run_id
    assert runs[0].info.experiment_id == runs[1].info.experiment_id
    # The server of other tests may have added its own folder.
    left = {path.name for path in home.iterdir()} - {"mlartifacts"}
    assert left == {"one", "two", "mlflow.db", "mlruns"}


def test_a_run_that_is_complete_is_left_alone(first_runs, uri, monkeypatch):
    home, results = first_runs
    monkeypatch.delattr(subprocess, "Popen")
    result = Follower(home / "one", uri).finish()
    assert (result.run_id, result.caught_up) == (results[0].run_id, True)


def test_errors_midway_are_outlasted_and_a_hang_at_the_end_is_left_for_sync(
    tmp_path, gate, client, monkeypatch, capfd
):
    address = gate.uri.replace("//", "//ann:hunter2@")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", address)
    # Longer than the test may take, so that only giving up can end the wait.
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_TIMEOUT", "3600")
    monkeypatch.setenv("MLFLOW_ENABLE_ASYNC_LOGGING", "true")
    study, follower = servo(), Follower(tmp_path)
    gate.fault = lambda path: "error"
    with claim(tmp_path):
        follower.start()
        write(tmp_path, study, servo_trials(study, 2), status=None)
        notice = wait_until(lambda: follower.notice)
        assert "500" in notice
        assert "hunter2" not in str(followers(tmp_path)[0].cmdline())
        gate.fault = lambda path: "error" if "log-batch" in path else None
        run_id = wait_until(lambda: RunLink.read(tmp_path)).run_id
        wait_until(lambda: "log-batch" in (follower.notice or ""))
        gate.fault = lambda path: None
        wait_until(lambda: len(curve(client, run_id, "objective")) == 2 and not follower.notice)
        assert client.get_run(run_id).info.status == "RUNNING"
        gate.fault = lambda path: "hang"
        append(tmp_path, *map(entries.trial, servo_trials(study, 2, first=2)))
        append(tmp_path, entries.end("finished", BUDGET_SPENT, None))
    result = follower.finish(timeout=None)
    assert (result.run_id, result.caught_up, followers(tmp_path)) == (run_id, False, [])
    assert f"msafeopt sync {tmp_path}" in result.message

    gate.fault = lambda path: None
    assert sync(tmp_path).run_id == run_id
    assert [step for step, _ in curve(client, run_id, "failures")] == [1, 2, 3, 4]
    assert client.get_run(run_id).info.status == "FINISHED"
    attached = {file.path for file in client.list_artifacts(run_id)}
    assert attached == {"report.html", "study.yaml", "summary.json", "trials.csv"}

    assert gate.logins == {"Basic " + base64.b64encode(b"ann:hunter2").decode()}
    written = [path.read_text() for path in tmp_path.iterdir()]
    assert "hunter2" not in str(
        [notice, result, capfd.readouterr(), client.get_run(run_id), written]
    )


def test_sync_says_why_a_store_cannot_be_reached(tmp_path, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        port = closed.getsockname()[1]
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://ann:hunter2@127.0.0.1:{port}")
        with pytest.raises(RunError, match=f"http://127.0.0.1:{port} .*Connection refused"):
            sync(write(tmp_path, servo(), []))


def test_when_the_launchers_whole_family_is_killed_the_run_says_so(tmp_path, uri, client):
    study = servo()
    write(tmp_path, study, servo_trials(study, 2), status=None)
    launcher = subprocess.Popen([sys.executable, "-c", LAUNCHER, tmp_path, uri])
    try:
        run_id = wait_until(lambda: RunLink.read(tmp_path)).run_id
        wait_until(lambda: curve(client, run_id, "objective"))
        (follower,) = followers(tmp_path)
        assert client.get_run(run_id).info.status == "RUNNING"
        follower.terminate()
        for process in psutil.Process(launcher.pid).children(recursive=True):
            process.kill()
    finally:
        launcher.kill()
        launcher.wait()
    wait_until(lambda: not follower.is_running() or follower.status() == psutil.STATUS_ZOMBIE)
    assert client.get_run(run_id).info.status == "KILLED"
