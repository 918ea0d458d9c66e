"""An evaluator that keeps its own record of calls, and that a test steers through files."""

import json
import os
import socket
import subprocess
import time
from pathlib import Path


class Rig:
    def __init__(self, desk):
        self.desk = Path(desk)
        if (self.desk / "unplugged").exists():
            raise ConnectionError("no rig on port 7")
        threads = {name: value for name, value in os.environ.items() if "_THREADS" in name}
        self.note("built", niceness=os.nice(0), threads=threads)

    def note(self, event, **fields):
        line = {"event": event, "pid": os.getpid(), "host": socket.gethostname(), **fields}
        with (self.desk / "record.jsonl").open("a") as file:
            file.write(json.dumps(line) + "\n")

    def context(self):
        return json.loads((self.desk / "context").read_text())

    def evaluate(self, params, trial):
        self.note("call", id=trial.id, params=params, context=trial.context)
        fault = json.loads((self.desk / "faults").read_text()).get(str(trial.id))
        if fault == "raise":
            raise ValueError("the belt snapped")
        if fault == "crash":
            os._exit(7)
        if fault == "hang":
            child = subprocess.Popen(["sleep", "600"], start_new_session=True)
            self.note("child", child=child.pid)
            child.wait()
        try:
            while trial.id >= int((self.desk / "hold").read_text()):
                time.sleep(0.02)
        finally:
            self.note("at rest", id=trial.id)
        torque, gain = params["torque"], params["gain"]
        outputs = {"error": (gain - 0.3) ** 2 + 1 / (1 + torque), "speed": 2 + 1.2 * torque}
        self.note("return", id=trial.id)
        return outputs | {"nan": {"error": float("nan")}, "over": {"speed": 99}}.get(fault, {})

    def apply(self, params):
        if json.loads((self.desk / "faults").read_text()).get("apply"):
            raise ConnectionError("the drive does not answer")
        self.note("apply", params=params)
        while (self.desk / "slow to settle").exists():
            time.sleep(0.02)

    def close(self):
        self.note("closed")
