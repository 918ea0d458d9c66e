import os
import signal
import socket
import subprocess
import sys
import threading
from contextlib import suppress

import pytest
from tests.made_up import servo, servo_trials, write
from tests.tracking.helpers import Gate, forward, wait_until

from msafeopt.tracking import Follower
from msafeopt.tracking.address import Address
from msafeopt.tracking.patience import UNLIMITED, Patience


@pytest.fixture(scope="session")
def first_runs(tmp_path_factory):
    """A working directory, and the results of two studies that made its store at the same time."""
    home = tmp_path_factory.mktemp("tracking") / "the lab"
    study = servo()
    folders = [write(home / name, study, servo_trials(study, 3)) for name in ("one", "two")]
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(home)
        followers = [Follower(folder) for folder in folders]
        for follower in followers:
            follower.start()
        return home, [follower.finish(240) for follower in followers]


@pytest.fixture(scope="session")
def uri(first_runs):
    return f"sqlite:///{first_runs[0]}/mlflow.db"


@pytest.fixture(scope="session")
def client(uri):
    from mlflow import MlflowClient

    return MlflowClient(uri)


@pytest.fixture
def mirror(uri, client):
    """Does a follower's work in this process, which saves importing MLflow each time."""
    from msafeopt.tracking.mirror import StudyMirror
    from msafeopt.tracking.store import Store

    def update(folder, address=uri):
        found = StudyMirror(folder, Store(Address(address), Patience(UNLIMITED)))
        found.update()
        found.attach()
        return client.get_run(found.run.id)

    return update


@pytest.fixture(scope="session")
def ui(first_runs):
    """The port of `mlflow ui`, started beside the store and told nothing of it."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    server = subprocess.Popen(
        [sys.executable, "-m", "mlflow", "ui", "--port", str(port), "--workers", "1"],
        cwd=first_runs[0],
        env={**os.environ, "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"},
        start_new_session=True,
    )

    def answers():
        assert server.poll() is None
        with suppress(OSError):
            return forward(port, "GET", "/api/2.0/mlflow/experiments/get?experiment_id=0")[0] == 200

    try:
        wait_until(answers, 240)
        yield port
    finally:
        os.killpg(server.pid, signal.SIGKILL)
        server.wait()


@pytest.fixture
def gate(ui):
    server = Gate(ui)
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    yield server
    server.closing.set()
    server.shutdown()
    server.server_close()
