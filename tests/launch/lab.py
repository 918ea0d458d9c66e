"""A study's folder with a rig in it, and the means to watch and break a run of it."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil
import yaml
from tests.journal.studies import KEYS

from msafeopt import Study, journal

COMMAND = [sys.executable, "-m", "msafeopt"]
PATIENCE = 200


def until(condition):
    """Wait for a condition, and return its value."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.05)
    return value


def lives(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def titled(processes, title):
    found = []
    for process in processes:
        with suppress(psutil.Error):
            if " ".join(process.cmdline()).startswith(title):
                found.append(process)
    return found


class Lab:
    def __init__(self, root):
        self.folder, self.desk, self.out = root / "étude 1", root / "desk", root / "out"
        self.file, self._log = self.folder / "servo.yaml", root / "output.txt"
        self.folder.mkdir(parents=True)
        self.desk.mkdir()
        shutil.copy(Path(__file__).with_name("rig.py"), self.folder)
        self.evaluator = {"python": "rig.py:Rig", "options": {"desk": str(self.desk)}}
        self.launchers = []
        self.put("faults", {})
        self.release()

    def study(self, **keys):
        keys = {**KEYS, "evaluator": self.evaluator, "workers": 2, **keys}
        self.file.write_text(yaml.safe_dump(keys, sort_keys=False))
        return Study.load(self.file)

    def put(self, name, value):
        (self.desk / "draft").write_text(json.dumps(value))
        (self.desk / "draft").replace(self.desk / name)

    def hold(self, first):
        """Trials from this id on do not end until they are released."""
        self.put("hold", first)

    def release(self):
        self.put("hold", 10**9)

    def record(self, event):
        path = self.desk / "record.jsonl"
        lines = path.read_text().split("\n")[:-1] if path.exists() else []
        return [line for line in map(json.loads, lines) if line["event"] == event]

    def held(self, count):
        """Wait until the rig holds this many trials of this run, and return their calls."""

        def calls():
            self.check_launcher()
            first = json.loads((self.desk / "hold").read_text())
            calls = [call for call in self.record("call") if call["id"] >= first]
            return calls if len(calls) >= count and self.states["running"] == len(calls) else None

        return until(calls)

    @property
    def history(self):
        return journal.read(self.out)

    @property
    def states(self):
        return (
            Counter(t.state for t in self.history.trials) if journal.exists(self.out) else Counter()
        )

    def launch(self, *arguments, prefix=(), **options):
        """`msafeopt run`, as a job of its own would be started by a shell."""
        with self._log.open("ab") as log:
            launcher = subprocess.Popen(
                [*prefix, *COMMAND, "run", self.file, "--out", self.out, *arguments],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=self.folder.parent,
                start_new_session=True,
                **options,
            )
        self.launchers.append(launcher)
        return launcher

    def command(self, name):
        """What `msafeopt NAME` prints of this run."""
        return " ".join(subprocess.check_output([*COMMAND, name, self.out], text=True).split())

    @property
    def output(self):
        return " ".join(self._log.read_text().split()) if self._log.exists() else ""

    def says(self, words):
        until(lambda: words in self.output or self.check_launcher())

    def check_launcher(self):
        assert not self.launchers or any(p.poll() is None for p in self.launchers), self.output

    def check_calls(self):
        """The rig's record and the journal agree: no trial unrecorded, and none run twice."""
        calls, trials = self.record("call"), self.history.trials
        assert len({call["id"] for call in calls}) == len(calls)
        assert all(trials[call["id"]].params == call["params"] for call in calls)
        assert {t.id for t in trials if t.state == "completed"} <= {call["id"] for call in calls}
        assert "Traceback" not in self.output

    def close(self):
        self.release()
        for launcher in self.launchers:
            if launcher.poll() is None:
                os.killpg(launcher.pid, signal.SIGKILL)
                launcher.wait()
