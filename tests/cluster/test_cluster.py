"""A head and two nodes, started by the scripts in deploy/, each on a host of its own."""

import json
import sys
import time
from itertools import pairwise

import pytest
from tests.cluster.hosts import need_namespaces
from tests.cluster.site import MLFLOW, RAY, Cluster
from tests.launch.lab import COMMAND, PATIENCE, Lab, until

from msafeopt import offline

BYSTANDER = """
import ray, sys
ray.init(address=sys.argv[1], namespace="others")
@ray.remote(num_cpus=0, resources={"node:__internal_head__": 0.01})
class Bystander:
    def ping(self): pass
ray.get(Bystander.options(name="theirs", lifetime="detached").remote().ping.remote())
"""
FETCH = "import sys, urllib.request as u; print(u.urlopen(sys.argv[1]).read().decode())"


@pytest.fixture
def cluster(tmp_path):
    need_namespaces()
    cluster = Cluster(tmp_path / "hosts")
    yield cluster
    cluster.kill()


@pytest.mark.timeout(900)
def test_two_studies_share_a_cluster_whose_nodes_join_are_cut_off_and_die(cluster, tmp_path):
    sims, robot = Lab(tmp_path / "sims"), Lab(tmp_path / "robot")
    sims.study(name="sims", budget=16, workers=3, tracking={"enabled": True})
    one_rig = {"cpus": 0, "resources": {"robot": 1}}
    robot.study(name="robot", budget=5, workers=2, cluster=one_rig, tracking={"enabled": True})
    hidden = [sims.folder, robot.folder]
    head = cluster.start_head(mlflow=True)
    north = cluster.start_node("north", hidden, "--num-cpus=2")
    head.run(sys.executable, "-c", BYSTANDER, RAY, env=head.environment | offline.DEFAULTS)

    # The study starts with the workers that fit, and says what the third waits for.
    sims.hold(2)
    launcher = sims.launch("--address", RAY, prefix=head.prefix(), env=head.environment)
    assert {call["host"] for call in sims.held(2)} == {"north"}
    sims.says("1 of 3 workers are waiting")

    # A node that joins is taken up, by this study and by a job that needs its robot.
    south = cluster.start_node("south", hidden, "--num-cpus=3", '--resources={"robot": 1}')
    submit = ["ray", "job", "submit", "--address=http://127.0.0.1:8265", "--working-dir"]
    job = head.start(*submit, robot.folder, "--", *COMMAND, "run", "servo.yaml", "--out", robot.out)
    held = sims.held(3)
    assert sorted(call["host"] for call in held) == ["north", "north", "south"]
    assert job.wait(PATIENCE) == 0, (head.home / "ray.log").read_text()
    assert robot.states == {"completed": 5}
    assert {trial.host for trial in robot.history.trials} == {"south"}
    assert all(a.finished <= b.started for a, b in pairwise(robot.history.trials))

    # Cut off, both nodes finish their trials and start nothing. Their results arrive later.
    head.shell("ip link set dev north down; ip link set dev south down")
    sims.hold(5)
    until(lambda: len(sims.record("return")) == 5)
    time.sleep(1)
    assert (len(sims.record("call")), sims.states["completed"]) == (5, 2)
    head.shell("ip link set dev north up; ip link set dev south up")
    held = sims.held(3)
    assert sims.states["completed"] == 5

    # A node dies with two trials, which use no budget. Its workers are replaced on the other.
    north.kill()
    until(lambda: sims.states["interrupted"] == 2 and len(sims.record("built")) == 5)
    sims.release()
    assert launcher.wait(PATIENCE) == 0, sims.output
    assert sims.states == {"completed": 16, "interrupted": 2}
    lost = [trial for trial in sims.history.trials if trial.state == "interrupted"]
    assert {trial.id for trial in lost} == {c["id"] for c in held if c["host"] == "north"}
    assert all("north, left the cluster" in trial.reason for trial in lost)
    hosts = {call["id"]: call["host"] for call in sims.record("call")}
    assert {trial.id: trial.host for trial in sims.history.trials} == hosts

    # Each study is one finished run on the server, with each result once.
    for lab in (sims, robot):
        lab.check_calls()
        run_id = json.loads((lab.out / "summary.json").read_text())["mlflow_run_id"]
        api = f"{MLFLOW}/api/2.0/mlflow"
        run = json.loads(head.run(sys.executable, "-c", FETCH, f"{api}/runs/get?run_id={run_id}"))
        assert run["run"]["info"]["status"] == "FINISHED"
        query = f"{api}/metrics/get-history?run_id={run_id}&metric_key=objective&max_results=99"
        points = json.loads(head.run(sys.executable, "-c", FETCH, query))["metrics"]
        # The last point is the recommendation's.
        assert len(points) == lab.states["completed"] + 1
        assert list(head.home.glob(f"artifacts/*/{run_id}/artifacts/report.html"))

    # Our actors and files are gone, and nothing else is.
    def actors():
        titles = [command.split()[0] for command in head.commands() + south.commands()]
        return {title for title in titles if title.startswith(("ray::Worker", "ray::Coordinator"))}

    until(lambda: not actors())
    assert not list((south.home / "tmp").glob("msafeopt-*"))
    alive = head.run(
        "ray", "list", "actors", "--filter=state=ALIVE", "--format=json", f"--address={RAY}"
    )
    assert [actor["class_name"] for actor in json.loads(alive)] == ["Bystander"]

    stranger = Lab(tmp_path / "stranger")
    stranger.study()
    tokenless = {name: value for name, value in head.environment.items() if "AUTH" not in name}
    for environment in (tokenless, {**tokenless, "RAY_AUTH_TOKEN": "not-the-token"}):
        launcher = stranger.launch("--address", RAY, prefix=head.prefix(), env=environment)
        assert launcher.wait(PATIENCE) == 1
    assert stranger.output.count("wants its token") == 2, stranger.output
