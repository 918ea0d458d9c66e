"""What a real cluster does to a study: it stops jobs, kills workers, and loses its parts."""

import json
import os
import re
import sqlite3
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest
from tests.cluster.hosts import need_namespaces
from tests.cluster.site import RAY, Cluster
from tests.launch.lab import COMMAND, PATIENCE, Lab, until

DASHBOARD = "--address=http://127.0.0.1:8265"
SCRIPT = """
import sys, drive, msafeopt
def evaluate(params):
    from parts import belt
    return {"error": drive.ERROR, "speed": belt.SPEED}
msafeopt.run(sys.argv[1], sys.argv[2], "auto", evaluator=evaluate)
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    need_namespaces()
    cluster = Cluster(tmp_path_factory.mktemp("hosts"))
    try:
        cluster.start_head()
        cluster.start_node("north", [], "--num-cpus=2")
        yield cluster
    finally:
        cluster.kill()


@pytest.fixture
def head(cluster):
    return cluster.hosts["head"]


@pytest.fixture
def lab(tmp_path):
    lab = Lab(tmp_path)
    yield lab
    lab.close()


def launch(lab, host, address="auto", prefix=(), **variables):
    environment = host.environment | variables
    return lab.launch("--address", address, prefix=[*host.prefix(), *prefix], env=environment)


def submit(lab, head, name, **variables):
    options = ["--no-wait", f"--submission-id={name}", "--runtime-env-json"]
    options.append(json.dumps({"env_vars": variables}))
    run = [*COMMAND, "run", lab.file, "--out", lab.out]
    head.run("ray", "job", "submit", DASHBOARD, *options, "--", *run)


def test_the_dashboards_port_is_named_for_what_it_is(head, lab):
    lab.study()
    assert launch(lab, head, "127.0.0.1:8265").wait(PATIENCE) == 1
    assert "usually Ray's dashboard" in lab.output
    assert "6379" in lab.output


def test_an_evaluator_given_in_a_script_finds_its_modules_on_another_node(
    cluster, head, lab, tmp_path
):
    folder = tmp_path / "scripts"
    (folder / "parts").mkdir(parents=True)
    (folder / "tune.py").write_text(SCRIPT)
    (folder / "drive.py").write_text("ERROR = 3")
    (folder / "parts" / "belt.py").write_text("SPEED = 4")
    cluster.hosts["north"].run("mount", "-t", "tmpfs", "tmpfs", folder)
    lab.study(budget=1, workers=1)
    head.run(sys.executable, folder / "tune.py", lab.file, lab.out)
    [trial] = lab.history.trials
    assert (trial.host, trial.outputs) == ("north", {"error": 3, "speed": 4})


def test_a_stopped_job_leaves_its_rigs_at_rest_and_true_statuses(head, lab, tmp_path):
    def mlflow_statuses():
        if (tmp_path / "mlflow.db").exists():
            with closing(sqlite3.connect(tmp_path / "mlflow.db")) as store:
                return [status for (status,) in store.execute("select status from runs")]
        return []

    lab.study(tracking={"uri": f"sqlite:///{tmp_path}/mlflow.db"})
    lab.hold(0)
    submit(lab, head, "abrupt")
    lab.held(2)
    until(lambda: mlflow_statuses() == ["RUNNING"])
    head.run("ray", "job", "stop", DASHBOARD, "abrupt")
    until(lambda: len(lab.record("closed")) == 2 and mlflow_statuses() == ["KILLED"])
    assert (lab.history.status, len(lab.record("at rest"))) == ("interrupted", 2)

    lab.hold(2)
    submit(lab, head, "gentle", RAY_JOB_STOP_WAIT_TIME_S="600", OMP_NUM_THREADS="3")
    lab.held(2)
    until(lambda: mlflow_statuses() == ["RUNNING"])
    paused = head.run("ray", "job", "submit", DASHBOARD, "--", *COMMAND, "pause", lab.out)
    assert "2 trials still running" in paused
    assert lab.history.paused
    head.run("ray", "job", "stop", DASHBOARD, "--no-wait", "gentle")
    until(lambda: "for up to 590 s" in head.run("ray", "job", "logs", DASHBOARD, "gentle"))
    lab.release()
    until(lambda: mlflow_statuses() == ["KILLED"])
    assert (lab.history.status, lab.states) == ("interrupted", {"completed": 2, "interrupted": 2})
    assert lab.record("built")[-1]["threads"] == {"OMP_NUM_THREADS": "3"}


def test_a_trial_says_what_ray_did_to_its_worker_or_its_node(cluster, head, lab):
    south = cluster.start_node("south", [], "--num-cpus=0", '--resources={"spot": 1}')
    lab.study(workers=1, cluster={"cpus": 0, "resources": {"spot": 1}})
    lab.hold(0)
    launcher = launch(lab, head, prefix=["nice", "-n", "2"], OMP_NUM_THREADS="5")
    lab.held(1)
    (built,) = lab.record("built")
    assert (built["niceness"], built["threads"]) == (
        min(os.nice(0) + 2, 19),
        {"OMP_NUM_THREADS": "5"},
    )

    south.set_memory_in_use(0.99)
    until(lambda: lab.states["failed"])
    south.set_memory_in_use(0.1)
    lab.hold(1)
    lab.held(1)
    (command,) = south.processes("raylet").values()
    node = re.search(r"--node_id=(\w+)", command)[1]
    why = ["--reason=DRAIN_NODE_REASON_PREEMPTION", "--reason-message=the machine is wanted"]
    why.append("--deadline-remaining-seconds=1")
    head.run("ray", "drain-node", f"--address={RAY}", f"--node-id={node}", *why)
    time.sleep(1)  # Until the notice has run out.
    for raylet in south.processes("raylet"):
        raylet.terminate()
    until(lambda: not lab.states["running"])
    for process, command in head.processes("python").items():
        if str(lab.file) in command:
            process.terminate()
    assert launcher.wait(PATIENCE) == 130
    assert [(trial.state, trial.reason) for trial in lab.history.trials] == [
        ("failed", "its worker was killed by Ray, since its node was short of memory"),
        ("interrupted", "its worker's node, south, was preempted"),
    ]


def test_a_comparison_runs_on_the_clusters_nodes(head, lab):
    lab.study(budget=2)
    options = ["--rules=predvar", "--seeds=2", "--out", lab.out, "--address", RAY]
    assert "Every run has ended" in head.run(*COMMAND, "compare", lab.file, *options)
    assert [call["host"] for call in lab.record("call")] == ["north"] * 4
    assert {built["niceness"] for built in lab.record("built")} == {os.nice(0)}
    assert len(list(lab.out.glob("predvar/seed-*/summary.json"))) == 2


def test_when_the_head_dies_nothing_starts_and_the_study_goes_on_elsewhere(
    cluster, head, lab, tmp_path, shared_ray
):
    """This ends the cluster, so it comes last."""
    north, compared = cluster.hosts["north"], Lab(tmp_path / "compared")
    lab.study(budget=8, cluster={"cpus": 0})
    compared.study(workers=1)
    lab.hold(2)
    compared.hold(1)
    launcher = launch(lab, north)
    options = ["--rules=predvar", "--seeds=1", "--out", compared.out, "--address=auto"]
    comparison = north.start(*COMMAND, "compare", compared.file, *options)
    held = lab.held(2)
    until(lambda: len(compared.record("call")) == 2)
    acknowledged = lab.history.ended

    for process in head.processes("gcs_server"):
        process.kill()
    until(lambda: not head.processes("gcs_server"))
    lab.release()
    compared.release()
    assert (launcher.wait(PATIENCE), comparison.wait(PATIENCE)) == (1, 1)
    for output in (
        lab.output,
        " ".join((north.home / f"{Path(COMMAND[0]).name}.log").read_text().split()),
    ):
        assert f"the Ray head at {RAY} has not answered" in output
    assert (len(lab.record("call")), len(compared.record("call"))) == (4, 2)
    assert lab.history.status == "failed"
    assert lab.history.ended[:2] == acknowledged
    # The launcher's node outlived the head, so even the results that came afterwards are kept.
    assert [lab.history.trials[call["id"]].state for call in held] == ["completed"] * 2

    again = lab.launch("--address", "auto", env=os.environ | {"RAY_ADDRESS": shared_ray})
    assert again.wait(PATIENCE) == 0, lab.output
    assert lab.states["completed"] == 8
    lab.check_calls()
