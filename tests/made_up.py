"""Journals of trials that were never searched for, to test the views on."""

import random
from dataclasses import replace

import numpy as np

from msafeopt import Study, Trial
from msafeopt.journal import entries, series
from msafeopt.journal.writer import Writer, create
from msafeopt.optimizer.judge import judge
from msafeopt.trial import Stop

START = 1_800_000_000.0
BUDGET_SPENT = Stop("budget", "The budget is spent.")


def servo(**keys):
    return Study(
        **{
            "name": "servo",
            "parameters": {
                "torque": {"low": 0, "high": 8, "safe_end": "low"},
                "kp": {"low": -5, "high": 5},
            },
            "objective": {"minimize": "error"},
            "constraints": {"speed": {"max": 10}},
            **keys,
        }
    )


def started(**keys):
    """The servo with a start, and no cap."""
    parameters = {
        "torque": {"low": 0, "high": 8, "start": 1},
        "kp": {"low": -5, "high": 5, "start": 0},
    }
    return servo(**{"parameters": parameters, **keys})


def ended(study, id, params, outputs, **fields):
    """A trial that took a second, judged as the optimiser would judge it."""
    trial = judge(study, Trial(id, params), outputs, aborted=fields.pop("aborted", False)).trial
    times = {"started": START + id, "finished": START + id + 0.9}
    return replace(trial, **{"worker": f"worker-{id % 3}", **times, **fields})


def failed(id, params, reason, **fields):
    times = {"started": START + id, "finished": START + id + 0.9}
    return Trial(id, params, state="failed", reason=reason, worker="worker-0", **times, **fields)


def servo_trials(study, count, first=0):
    """All within the limit."""
    trials = []
    for id in range(first, first + count):
        draw = random.Random(id).uniform
        torque, kp = draw(0, 4), draw(-5, 5)
        outputs = {"error": (kp - 1) ** 2 + 5 - torque, "speed": 2 * torque + kp / 5}
        bounds = {"speed": outputs["speed"] + 0.5}
        trials.append(ended(study, id, {"torque": torque, "kp": kp}, outputs, bounds=bounds))
    return trials


def with_responses(folder, trials, samples=500):
    """Each gets a series whose peak is its reading of speed."""
    time = np.linspace(0, 2, samples)
    for trial in trials:
        shape = np.sin(np.pi * time * (1 + trial.id % 3))
        arrays = {"time": time, "velocity": trial.outputs["speed"] * shape, "angle": time * shape}
        series.save(folder, trial, arrays)
    return [replace(trial, series=list(arrays)) for trial in trials]


def write(folder, study, trials, status="finished", stop=BUDGET_SPENT, text=None, warnings=()):
    """With `status=None` the journal has no end, as while it runs or after a crash."""
    folder.mkdir(parents=True, exist_ok=True)
    create(folder, [entries.header(study, text), entries.start(manual=False)])
    append(folder, *map(entries.trial, trials), *map(entries.warning, warnings))
    if status:
        append(folder, entries.end(status, stop, None))
    return folder


def append(folder, *more):
    writer = Writer(folder)
    for entry in more:
        writer.append(entry)
    writer.sync()
    writer.close()
