"""A local run listens on loopback only, contacts nobody, and leaves no process."""

import ipaddress
import json
import os
import sys

import pytest
from tests.cluster.hosts import Host, need_namespaces
from tests.launch.lab import PATIENCE, Lab, until

OWN_ADDRESS = "192.0.2.1"


@pytest.fixture
def host(tmp_path):
    need_namespaces()
    host = Host("laptop", tmp_path)
    try:
        host.watch_traffic(OWN_ADDRESS)
        yield host
    finally:
        host.kill()


def exposed(listeners):
    def is_loopback(listener):
        name = listener.rpartition(":")[0].strip("[]").removeprefix("::ffff:")
        return name != "*" and ipaddress.ip_address(name).is_loopback

    return {listener for listener in listeners if not is_loopback(listener)}


def test_the_watch_notices_an_attempt_a_listener_and_a_process(host):
    assert (host.attempts(), host.listeners(), host.commands()) == (set(), set(), [])
    code = (
        "import socket, time\n"
        f"socket.socket().connect_ex(('{OWN_ADDRESS}', 80))\n"
        "server = socket.create_server(('', 8000)); time.sleep(600)"
    )
    host.start(sys.executable, "-c", code)
    assert exposed(until(host.listeners)) == {"0.0.0.0:8000"}
    assert host.attempts() == {(OWN_ADDRESS, 80)}
    assert len(host.commands()) == 1


def test_a_local_run_on_a_crowded_machine_keeps_to_itself(host, tmp_path):
    lab = Lab(tmp_path)
    lab.study(budget=12, workers=4, tracking={"enabled": True})
    lab.hold(4)
    # Too long a path for Ray's sockets.
    (scratch := tmp_path / ("scratch" * 12)).mkdir()
    environment = {**host.environment, "TMPDIR": str(scratch)}
    host.set_memory_in_use(0.99)
    launcher = lab.launch(prefix=host.prefix(tmp_path), env=environment)
    lab.held(4)
    listeners = host.listeners()
    lab.release()
    until(lambda: listeners.update(host.listeners()) or launcher.poll() is not None)

    assert launcher.wait(PATIENCE) == 0, lab.output
    assert lab.states == {"completed": 12}
    assert host.commands() == []
    assert host.attempts() == set()
    assert listeners
    assert exposed(listeners) == set()
    assert {trial.worker for trial in lab.history.trials} == {f"worker-{n}" for n in range(4)}
    assert len(lab.record("built")) == len(lab.record("closed")) == 4
    assert json.loads((lab.out / "summary.json").read_text())["mlflow_run_id"]
    assert (tmp_path / "mlflow.db").exists()
    assert (host.home / ".ray" / "auth_token").exists()
    lab.check_calls()


def test_a_lone_local_evaluator_has_its_users_priority_and_every_core(host, tmp_path):
    lab = Lab(tmp_path)
    lab.study(budget=1, workers=1)
    del host.environment["OMP_NUM_THREADS"]
    host.set_memory_in_use(0.1)  # This also hides any quota of processor time.
    assert lab.launch(prefix=host.prefix(tmp_path), env=host.environment).wait(PATIENCE) == 0
    (built,) = lab.record("built")
    assert built["niceness"] == os.nice(0)
    assert built["threads"] == {"OMP_NUM_THREADS": str(len(os.sched_getaffinity(0)))}


@pytest.mark.parametrize(
    "change",
    [
        "del Node.start_api_server",
        "start, head = Node.start_api_server, Node.start_head_processes;"
        "Node.start_head_processes = lambda node: ["
        "head(node), start(node, include_dashboard=False, raise_on_failure=True)]",
    ],
    ids=["a private name is gone", "the dashboard is started in another way"],
)
def test_a_ray_that_cannot_be_kept_quiet_is_not_started(host, tmp_path, change):
    lab = Lab(tmp_path)
    lab.study()
    code = f"from ray._private.node import Node; {change}; from msafeopt.cli import main; main()"
    launcher = host.start(sys.executable, "-c", code, "run", lab.file, "--out", lab.out)
    assert launcher.wait(PATIENCE) == 1
    assert "cannot be kept from contacting other hosts" in lab.history.error
    assert (host.attempts(), host.commands()) == (set(), [])
