"""ROS nodes for tests, in a network that has only loopback. DDS would look for peers anywhere."""

import json
import os
import shlex
import subprocess
from pathlib import Path

import pytest
from tests.cluster.hosts import need_namespaces

CHECKOUT = Path(__file__).parents[3]
ROS_PYTHON = Path(os.environ.get("MSAFEOPT_TEST_ROS", CHECKOUT / ".venv-ros")) / "bin/python"
_UNSHARE = ["unshare", "--net", "--mount"]
# DDS also finds peers through shared memory.
_SET_UP = "ip link set lo up && mount -t tmpfs none /dev/shm && echo && exec cat"


def need_ros():
    """Skip the test, with the reason, where there is no rclpy. In CI that is a failure."""
    if not ROS_PYTHON.exists():
        why = "it needs rclpy in .venv-ros (`make ros`), or in the environment MSAFEOPT_TEST_ROS"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(why)


class Network:
    """`python` is a program that runs ROS's Python inside it."""

    def __init__(self, folder):
        need_ros()
        need_namespaces()
        self._holder = subprocess.Popen(
            [*_UNSHARE, "sh", "-c", _SET_UP], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        assert self._holder.stdout.readline() == b"\n"
        inside = ["nsenter", f"--target={self._holder.pid}", "--net", "--mount"]
        environment = ["ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST", f"HOME={folder}"]
        command = [*inside, "env", "-i", *environment, "OMP_NUM_THREADS=1", str(ROS_PYTHON)]
        self.python = folder / "ros-python"
        self.python.write_text(f'#!/bin/sh\nexec {shlex.join(command)} "$@"\n')
        self.python.chmod(0o755)
        self._nodes = []

    def start(self, script, *arguments):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self._nodes.append(subprocess.Popen([self.python, "-B", script, *arguments], **pipes))
        return self._nodes[-1]

    def close(self):
        for process in (*self._nodes, self._holder):
            with process:
                process.kill()


class Robot:
    """The node of `robot.py`."""

    def __init__(self, network, *arguments):
        self.python = str(network.python)
        self._process = network.start(Path(__file__).with_name("robot.py"), *arguments)

    def renew(self, **faults):
        """At rest, on its first gains, with no events, and with these faults."""
        self._tell(faults)

    def __getattr__(self, name):
        return self._tell(None)[name]

    def _tell(self, faults):
        print(json.dumps(faults), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())
