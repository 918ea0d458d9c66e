"""The MuJoCo tasks in `configs/`: with their caps, and with each cap held at its highest."""

from functools import cache, partial
from pathlib import Path

import numpy as np
from benchmarks.loops import with_start
from benchmarks.tasks import Simulate, Task, kind_of

from msafeopt import Study
from msafeopt.study.evaluator import evaluator_spec
from msafeopt.trial import Params
from msafeopt_workers.simulators import truth

CONFIGS = Path(__file__).parent.parent / "configs"


@cache
def _robot(name: str) -> tuple[Study, Simulate]:
    study = Study.load(CONFIGS / f"{name}.yaml")
    simulator = truth(evaluator_spec(study))
    assert simulator is not None

    def simulate(params: Params) -> dict[str, float]:
        outputs = simulator.outputs(params)
        value = outputs[study.objective.output]
        # The cheetah's cost is how far it falls short of 3 m/s.
        return {**outputs, "cost": 3 - value if study.objective.maximize else value}

    return study, simulate


def _ranges_and_limits(study: Study) -> tuple[dict[str, dict[str, object]], dict[str, float]]:
    ranges = {name: p.model_dump(exclude_defaults=True) for name, p in study.parameters.items()}
    return ranges, {name: limit.value for name, limit in study.constraints.items()}


def capped(name: str, seed: int) -> Task:
    study, simulate = _robot(name)
    return Task(*_ranges_and_limits(study), simulate, BEST_CAPPED[name], "cap", kind_of(seed)[1])


def uncapped(name: str) -> tuple[dict[str, dict[str, object]], dict[str, float], Simulate]:
    study, simulate = _robot(name)
    ranges, limits = _ranges_and_limits(study)
    cap = study.safety_parameter or ""
    highest = ranges.pop(cap)["high"]
    return ranges, limits, lambda params: simulate({**params, cap: highest})


BEST_CAPPED = {"cartpole": 0.119, "reacher": 0.133, "arm": 0.056, "cheetah": 1.4}
SMALL = {}
LARGE = {}
CAPPED = {name: partial(capped, name) for name in BEST_CAPPED}
