"""Kill a study's processes at random moments, then check it against the evaluator's own record.

    python benchmarks/chaos.py [--kills 500] [--seed 0] [--minutes M]

The seed fixes whom to kill and after how long. What each process is doing then is up to the
machine. The study moves between a Ray of its own, of which `ray` kills a part, and a cluster on
loopback, of which `head` kills the head. It exits with 1 if anything was lost or repeated.
"""

import argparse
import json
import os
import random
import secrets
import subprocess
import sys
import tempfile
import time
import uuid
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil

from msafeopt import journal, offline

WORKERS = 4
VICTIMS = {"launcher": 16, "coordinator": 60, "worker": 60, "evaluator": 58, "ray": 3, "head": 3}
TITLES = {
    "coordinator": "ray::Coordinator",
    "worker": "ray::Worker",
    "ray": "raylet/raylet",
    "head": "gcs/gcs_server",
}
CLUSTER = f"""
import sys, ray
from msafeopt.cluster.embedded import Embedded
cluster = Embedded()
cluster.start(cpus={WORKERS})
print(ray.get_runtime_context().gcs_address, flush=True)
sys.stdin.read()
"""
PATIENCE = 300
TIME_TO_GO = 10


class Rig:
    """Notes each call before it does anything, and each result before it returns it."""

    def __init__(self, record):
        self._record, self._id = Path(record), uuid.uuid4().hex

    def _note(self, **fields):
        note = {"rig": self._id, "pid": os.getpid(), "time": time.time(), **fields}
        with self._record.open("a") as file:
            file.write(json.dumps(note) + "\n")

    def evaluate(self, params, trial):
        self._note(id=trial.id, params=params)
        time.sleep(random.Random(trial.seed).uniform(0, 0.8))
        s, x, y = params["s"], params["x"], params["y"]
        outputs = {"f": s - (x - 0.3) ** 2 - (y - 0.6) ** 2, "g": s + 0.2 * x}
        self._note(id=trial.id, outputs=outputs)
        return outputs


def audit(notes, trials, seen, outages=()):
    """Count the faults. `seen` holds every ended trial that the journal ever showed.

    An outage lasts from the death of a head until the next launch.

    A worker gets its next trial in the reply that acknowledges its result. So a result counts as
    acknowledged if its rig was called again, whatever the journal says.
    """
    by_id = {trial.id: trial for trial in trials}
    calls = [note for note in notes if "params" in note]
    acknowledged, last, headless = {}, {}, 0
    for note in notes:
        if "outputs" in note:
            last[note["rig"]] = note
        elif before := last.pop(note["rig"], None):
            acknowledged[before["id"]] = before["outputs"]
            headless += any(start < before["time"] < end for start, end in outages)
    lost = {id for id, out in acknowledged.items() if id not in by_id or by_id[id].outputs != out}
    lost |= {trial.id for trial in seen if by_id.get(trial.id) != trial}
    ids = {call["id"] for call in calls}
    # A setting may come again only in a trial that says so.
    marked = {trial.id for trial in trials if trial.repeat_of is not None}
    points = {call["id"] if call["id"] in marked else json.dumps(call["params"]) for call in calls}
    return {
        "acknowledged results lost": len(lost),
        "evaluator calls with no trial on record": sum(
            call["id"] not in by_id or by_id[call["id"]].params != call["params"] for call in calls
        ),
        "trials run twice": len(calls) - min(len(ids), len(points)),
        "trials that followed a result after the head's death": headless,
    }


class Arena:
    def __init__(self, folder, on_cluster):
        self.folder, self.record = folder, folder / "record.jsonl"
        self.reader, self.seen = journal.Reader(folder / "out"), {}
        self.processes, self.doomed, self.left = set(), {}, set()
        self.cluster, self.outages, self.unexplained = None, [], 0
        self.record.touch()
        unit = {"low": 0, "high": 1}
        study = {
            "parameters": {"s": {**unit, "safe_end": "low"}, "x": unit, "y": unit},
            "objective": {"maximize": "f"},
            "constraints": {"g": {"max": 0.9}},
            "evaluator": {"python": f"{__file__}:Rig", "options": {"record": str(self.record)}},
            "budget": 20_000,
            "workers": WORKERS,
            "safety": {"max_failures": 1000, "max_violations": 20_000},
            "tracking": {"enabled": False},
        }
        (folder / "chaos.yaml").write_text(json.dumps(study))
        self.move(on_cluster)
        self.launch()

    def move(self, on_cluster):
        """End the cluster, if there is one, and start another if asked to."""
        if self.cluster:
            self.cluster.kill()  # Its reaper ends the rest.
            self.cluster.communicate()
        self.cluster, self.address = None, "local"
        if on_cluster:
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            self.cluster = subprocess.Popen([sys.executable, "-c", CLUSTER], **pipes)
            self.address = self.cluster.stdout.readline().strip()

    def launch(self, *arguments):
        arguments = [f"--address={self.address}", *arguments]
        command = [sys.executable, "-m", "msafeopt", "run", "chaos.yaml", "--out=out", *arguments]
        with (self.folder / "output.txt").open("a") as log:
            self.printed_before = log.tell()
            self.launcher = subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log)

    def notes(self):
        return [json.loads(line) for line in self.record.read_text().split("\n")[:-1]]

    def doom(self):
        """The launcher has ended, so all of its processes must go."""
        self.doomed |= dict.fromkeys(self.processes, time.monotonic() + TIME_TO_GO)
        self.processes = set()

    def note_stragglers(self):
        for process in [p for p, due in self.doomed.items() if due < time.monotonic()]:
            del self.doomed[process]
            if process.is_running() and program(process):
                self.left.add(process)

    def results(self):
        self.note_stragglers()
        if self.reader.has_study():
            for trial in self.reader.read().ended:
                self.seen.setdefault(trial.id, trial)
        return sum(trial.state == "completed" for trial in self.seen.values())

    def candidates(self, victim):
        """Only the launcher and the cluster that were started here, and their descendants."""
        launcher = psutil.Process(self.launcher.pid)
        family = launcher.children(recursive=True)
        self.processes.update(family)
        rigs = {note["pid"] for note in self.notes()}
        if self.cluster:
            family = psutil.Process(self.cluster.pid).children(recursive=True)
            actors = (TITLES["coordinator"], TITLES["worker"])
            self.processes.update(
                p for p in family if p.pid in rigs or program(p).startswith(actors)
            )
        if victim == "launcher":
            return [launcher]
        if victim == "evaluator":
            return [process for process in family if process.pid in rigs]
        return [process for process in family if TITLES[victim] in program(process)]

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not (value := condition()):
            if self.launcher.poll() is not None or time.monotonic() > deadline:
                self.launcher.kill()
                sys.exit(f"the study stopped making progress: see {self.folder}")
            time.sleep(0.02)
        return value

    def strike(self, victim, delay, let_recover, pick, then_on_cluster):
        if let_recover:
            before = self.results()
            self.until(lambda: self.results() > before)
        time.sleep(delay)
        while True:
            candidates = self.until(lambda: self.candidates(victim))
            self.results()
            with suppress(psutil.NoSuchProcess):
                candidates[int(pick * len(candidates))].kill()
                break
        struck = time.time()
        if victim not in ("launcher", "ray", "head"):
            return
        code = self.launcher.wait(PATIENCE)
        if victim != "launcher":
            printed = (self.folder / "output.txt").read_bytes()[self.printed_before :]
            self.unexplained += code != 1 or b"error: " not in printed or b"Traceback" in printed
            self.outages += [(struck, time.time())] if victim == "head" else []
            self.move(then_on_cluster)
        self.doom()
        self.launch()


def program(process):
    """Empty once the process has ended."""
    with suppress(psutil.Error):
        return "".join(process.cmdline()[:1])
    return ""


def needs_cluster(victims):
    """Whether the next part of Ray to be killed is a cluster's head."""
    return next((victim for victim in victims if victim in ("ray", "head")), None) == "head"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--minutes", type=float, default=float("inf"), help="stop killing by then")
    options = parser.parse_args()
    offline.apply_defaults()
    os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=secrets.token_hex(16))
    chance, began = random.Random(options.seed), time.monotonic()
    victims = chance.choices(list(VICTIMS), list(VICTIMS.values()), k=options.kills - 1)
    arena = Arena(Path(tempfile.mkdtemp(prefix="chaos-")), needs_cluster(victims))
    for number, victim in enumerate(victims, 1):
        # One kill in three does not wait, and so lands in a start-up or a recovery.
        delay, let_recover, pick = chance.uniform(0, 1), chance.random() > 1 / 3, chance.random()
        arena.strike(victim, delay, let_recover, pick, needs_cluster(victims[number:]))
        print(f"{number}: {victim}, {arena.results()} results", file=sys.stderr)
        if time.monotonic() - began > 60 * options.minutes:
            victims = victims[:number]
            break

    arena.candidates("launcher")[0].kill()
    arena.launcher.wait()
    arena.doom()
    arena.results()
    budget = len(arena.seen) + 5 * WORKERS
    arena.launch(f"--set=budget={budget}")
    code = arena.launcher.wait(PATIENCE)
    time.sleep(TIME_TO_GO)
    arena.note_stragglers()
    arena.move(on_cluster=False)

    history, notes = journal.read(arena.reader.folder), arena.notes()
    faults = audit(notes, history.trials, arena.seen.values(), arena.outages)
    faults["launchers that lost Ray and did not say so"] = arena.unexplained
    faults["trials off the budget"] = abs(len(history.ended) - budget)
    faults[f"processes alive {TIME_TO_GO} s after their launcher"] = len(arena.left)
    print(f"kills: {dict(Counter([*victims, 'launcher']))}, in {time.monotonic() - began:.0f} s")
    print(f"trials: {dict(Counter(trial.state for trial in history.trials))}, exit code {code}")
    print(f"evaluator calls: {sum('params' in note for note in notes)}; files: {arena.folder}")
    for name, count in faults.items():
        print(f"{name}: {count}")
    sys.exit(1 if code or any(faults.values()) else 0)


if __name__ == "__main__":
    main()
