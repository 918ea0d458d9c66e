"""A coordinator without Ray, and a bench for its workers."""

import json
import uuid

from tests.journal.studies import measure

from msafeopt import journal
from msafeopt.cluster.coordinator import Coordinator
from msafeopt.cluster.messages import Orders, Request, WorkerId
from msafeopt.journal.lock import claim
from msafeopt_workers import Outcome

WORKERS = [WorkerId(f"worker-{number}", 0) for number in range(8)]
ORDERS = Orders(frozenset(WORKERS))
FIRST = WORKERS[0]


class Desk:
    """A coordinator in this process, with the launcher's hold on its folder."""

    def __init__(self, folder, stack):
        self.folder, self._stack, self.coordinator = folder, stack, None
        self._hold = stack.enter_context(claim(folder))
        self._number = 0

    def open(self, study):
        if self.coordinator:
            self.coordinator._recorder.close()
        self.coordinator = Coordinator(study, self.folder, self._hold)
        self.coordinator.direct(ORDERS)
        return self.coordinator

    def ask(self, who=FIRST, job=None, wants_trial=True):
        result = job and (job.id, Outcome(outputs=measure(job.params)))
        return self.send(who, result=result, wants_trial=wants_trial)

    def send(self, who=FIRST, **fields):
        self._number += 1
        return self.coordinator.exchange(Request(who, "bench", self._number, **fields))

    def say(self, command):
        """Leave a command where `msafeopt pause` would, and return its id."""
        id = uuid.uuid4().hex
        (self.folder / ".steer").write_text(json.dumps([self._hold, command, id]))
        self.coordinator.tend()
        return id

    def release(self):
        self._stack.close()

    @property
    def states(self):
        return [trial.state for trial in journal.read(self.folder).trials]


class Bench:
    """Stands where a supervisor would, and counts the trials that it is given."""

    def __init__(self):
        self.calls = []

    def start(self):
        pass

    def run(self, job):
        self.calls.append(job.id)
        return Outcome(outputs=measure(job.params))
