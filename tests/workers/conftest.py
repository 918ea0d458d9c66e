import textwrap
import time

import psutil
import pytest

from msafeopt_workers import EvaluatorSpec, Supervisor
from msafeopt_workers.process.child import Child


@pytest.fixture
def write(tmp_path):
    """Writes a file of the user's into the study's folder."""

    def write(name, text):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text).lstrip("\n"))
        return path

    return write


@pytest.fixture
def supervise(tmp_path, write):
    """A supervisor of the spec's keys, or of `evaluate` in the given source."""
    supervisors = []

    def supervise(source=None, name="evaluate", **spec):
        if source is not None:
            write("rig.py", source)
            spec["python"] = f"rig.py:{name}"
        supervisors.append(Supervisor(EvaluatorSpec(folder=tmp_path, **spec)))
        return supervisors[-1]

    yield supervise
    for supervisor in supervisors:
        supervisor.kill()


@pytest.fixture
def wait_until():
    def wait_until(condition):
        deadline = time.monotonic() + 30
        while not condition():
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.01)

    return wait_until


@pytest.fixture
def time_out_once(monkeypatch, wait_until):
    """Makes a trial's time run out just when a condition holds, however slow the machine is."""

    def time_out_once(condition):
        ask = Child.ask

        def impatient(child, request, timeout):
            if request.get("do") != "run":
                return ask(child, request, timeout)
            in_time = ask(child, request, 0)
            wait_until(condition)
            return in_time

        monkeypatch.setattr(Child, "ask", impatient)

    return time_out_once


@pytest.fixture
def living(tmp_path):
    """The processes that run in the study's folder."""

    def living():
        processes = psutil.process_iter(["cwd"])
        return [process for process in processes if process.info["cwd"] == str(tmp_path)]

    return living
