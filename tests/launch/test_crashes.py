"""`msafeopt run` as a process: signals, kills and a full disk."""

import os
import shutil
import signal
import socket
import sqlite3
import subprocess
from contextlib import closing

import psutil
import pytest
from tests.cluster.hosts import need_namespaces
from tests.launch.lab import PATIENCE, lives, until
from tests.launch.test_run import coordinators


def family(launcher):
    return psutil.Process(launcher.pid).children(recursive=True)


def test_a_killed_launcher_takes_its_processes_along_and_the_same_command_goes_on(lab):
    lab.study(budget=9)
    lab.hold(4)
    launcher = lab.launch()
    lab.held(2)
    assert lab.launch().wait(PATIENCE) == 2
    assert "already running" in lab.output
    assert lab.history.status == "running"

    processes, acknowledged = family(launcher), lab.history.ended
    launcher.kill()
    until(lambda: not any(map(lives, processes)))
    assert (lab.history.status, len(lab.record("call"))) == ("interrupted", 6)

    # A signal to the whole group, as `timeout` and service managers send it.
    lab.hold(9)
    launcher = lab.launch()
    lab.held(2)
    processes = family(launcher)
    os.killpg(launcher.pid, signal.SIGTERM)
    lab.says("Letting running trials finish")
    lab.release()
    assert launcher.wait(PATIENCE) == 0, lab.output
    assert not any(map(lives, processes))
    assert lab.states == {"completed": 9, "interrupted": 2}
    assert lab.history.ended[:4] == acknowledged
    lab.check_calls()


def test_one_interrupt_lets_trials_finish_and_two_stop_them(lab, shared_ray):
    def mlflow_statuses():
        with closing(sqlite3.connect(lab.folder.parent / "mlflow.db")) as store:
            return [status for (status,) in store.execute("select status from runs")]

    lab.study(budget=50, tracking={"enabled": True})
    lab.hold(2)
    launcher = lab.launch("--address", shared_ray)
    lab.held(2)
    os.killpg(launcher.pid, signal.SIGINT)
    lab.says("Letting running trials finish")
    lab.says("No new trial will start")
    lab.release()
    assert launcher.wait(PATIENCE) == 130, lab.output
    assert (lab.history.status, lab.states) == ("interrupted", {"completed": 4})
    assert len(lab.record("closed")) == 2
    assert mlflow_statuses() == ["KILLED"]

    lab.hold(4)
    launcher = lab.launch("--address", shared_ray)
    evaluators = [psutil.Process(call["pid"]) for call in lab.held(2)]
    until(lambda: mlflow_statuses() == ["RUNNING"])
    launcher.send_signal(signal.SIGTERM)
    until(lambda: lab.output.count("Letting running trials finish") == 2)
    launcher.send_signal(signal.SIGINT)
    assert launcher.wait(PATIENCE) == 130, lab.output
    until(lambda: not any(map(lives, evaluators)))
    assert (lab.history.status, lab.states) == ("interrupted", {"completed": 4, "interrupted": 2})
    assert (lab.out / "trials.csv").read_text().count("\n") == 7
    assert mlflow_statuses() == ["KILLED"]
    lab.check_calls()


def test_on_a_shared_cluster_no_trial_starts_once_the_launcher_is_dead(lab, shared_ray):
    lab.study(budget=50)
    lab.hold(2)
    launcher = lab.launch("--address", shared_ray)
    evaluators = [psutil.Process(call["pid"]) for call in lab.held(2)]
    launcher.kill()
    launcher.wait()
    lab.release()
    until(lambda: not any(map(lives, evaluators)))
    until(lambda: not coordinators())
    assert len(lab.record("call")) == 4


def test_a_run_whose_ray_dies_says_so_and_leaves_a_study_that_resumes(lab):
    lab.study(workers=1)
    lab.hold(1)
    launcher = lab.launch()
    lab.held(1)
    processes = family(launcher)
    next(process for process in processes if process.name() == "gcs_server").kill()
    assert launcher.wait(PATIENCE) == 1, lab.output
    assert "gcs_server process died" in lab.output
    until(lambda: not any(map(lives, processes)))
    assert (lab.history.status, lab.states) == ("failed", {"completed": 1, "interrupted": 1})
    shutil.rmtree(lab.history.error.split()[-1].rstrip("."))


def test_a_full_disk_stops_the_study_and_keeps_the_running_trials_results(lab, shared_ray):
    need_namespaces()
    lab.study(budget=40)
    lab.hold(2)
    lab.out.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", lab.out], check=True)
    try:
        launcher = lab.launch("--address", shared_ray)
        lab.held(2)
        with pytest.raises(OSError, match="No space"):
            (lab.out / "ballast").write_bytes(bytes(2**22))
        room = -(lab.out / "journal.jsonl").stat().st_size % os.sysconf("SC_PAGE_SIZE")
        lab.release()
        assert launcher.wait(PATIENCE) == 1, lab.output
        assert "No space left on device" in lab.output
        # Only what fits the journal's last page is handed out after the disk has filled.
        assert len(lab.record("call")) <= 4 + room // 400
        assert lab.states["completed"] == len(lab.record("call"))
        assert lab.history.status == "failed"
        lab.check_calls()
    finally:
        lab.close()
        subprocess.run(["umount", "--lazy", lab.out], check=True)


def test_an_address_where_nothing_answers_is_named_without_its_password(lab):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        lab.study(tracking={"uri": f"http://ann:hunter2@{address}"})
        assert lab.launch("--address", address).wait(PATIENCE) == 1
    assert f"no Ray cluster answers at {address}" in lab.output
    assert "hunter2" not in lab.output
    assert not [path for path in lab.out.iterdir() if b"hunter2" in path.read_bytes()]


def test_a_local_run_refuses_a_resource_that_only_a_cluster_can_have(lab):
    lab.study(cluster={"resources": {"robot": 1}})
    assert lab.launch().wait(PATIENCE) == 2
    assert "no node has robot: 1" in lab.output
