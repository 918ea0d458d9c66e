"""Made-up trials of a loop whose gain is `kp * load * exp(-s / 100) / s`, with twins."""

from dataclasses import replace

import numpy as np
from tests.made_up import START, servo

from msafeopt import Trial
from msafeopt.signals.loops.margins import margins
from msafeopt.signals.loops.response import FrequencyResponse

HERTZ = np.geomspace(0.3, 60, 50)
SCENARIOS = {"empty": {"load": 1.0}, "full": {"load": 1.5}}


def looped(**keys):
    loop = {"command": "torque", "added": "wiggle", "amplitude": 0.1}
    parameters = {"kp": {"low": 1, "high": 100, "start": 10}}
    return servo(**{"parameters": parameters, "loops": {"speed": loop}, **keys})


def response(gain, sd=0.01):
    s = 2j * np.pi * HERTZ
    return FrequencyResponse(HERTZ, 1 / (1 + gain * np.exp(-s / 100) / s), np.full(len(s), sd))


class Bench:
    """Keeps the trials that it is asked for, in order."""

    def __init__(self):
        self.trials = []

    def plain(self, kp, error, speed=1.0, scenario=None, **fields):
        fields = {"context": SCENARIOS.get(scenario, {}), "scenario": scenario, **fields}
        outputs = {"error": error, "speed": speed}
        trial = Trial(0, {"kp": float(kp)}, state="completed", outputs=outputs, safe=speed <= 10)
        return self._keep(replace(trial, **fields))

    def twin(self, plain, sd=0.01, **fields):
        measured = response(plain.params["kp"] * plain.context.get("load", 1), sd)
        found = {f"speed.{kind}": float(each) for kind, each in margins(measured, 2).items()}
        added = {"speed": {"frequencies": HERTZ.tolist()}}
        fields |= {"multisines": added, "loops": {"speed": measured.stored()}}
        outputs = plain.outputs | {"speed": plain.outputs["speed"] + 0.5} | found
        twin = replace(plain, outputs=outputs, repeat_of=plain.id, twin_of=plain.id, **fields)
        return self._keep(twin)

    def _keep(self, trial):
        id = len(self.trials)
        self.trials.append(replace(trial, id=id, started=START + id, finished=START + id + 0.9))
        return self.trials[-1]


def two_loads():
    """A light load reads better whatever the gain, and 40 is tried only with that."""
    bench = Bench()
    bench.twin(bench.plain(10, 4, 2, "empty"))
    bench.twin(bench.plain(10, 16, 3, "full"))
    bench.plain(40, 0.5, 5, "empty")
    bench.twin(best := bench.plain(30, 1, 6, "empty"))
    bench.plain(30, 8, 4, "full")
    bench.twin(bench.plain(30, 10, 3, "full"))
    return bench, best
