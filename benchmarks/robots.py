"""The MuJoCo tasks in `configs/`: with their caps, and with each cap held at its highest."""

from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np
from benchmarks.family import Family
from benchmarks.tasks import Floats, Task, to_params

from msafeopt import Study
from msafeopt.study.evaluator import evaluator_spec
from msafeopt_workers.simulators import truth

CONFIGS = Path(__file__).parent.parent / "configs"
_SPRINT = 3.0
"""The cheetah's cost is how far it falls short of this speed."""
_GENTLE_AND_BRISK = {
    "cartpole": ([0.05, 0.15, 0.3, 0.2], [0.3, 0.35, 0.45, 0.4]),
    "reacher": ([0.15, 0.55, 0.2, 0.55], [0.45, 0.6, 0.6, 0.65]),
    "arm": ([0.2, 0.55] * 7, [0.45, 0.55] * 7),
    "cheetah": (
        [0.5, 0.3, 0.25, 0.4, 0.2, 0.2, 0.25, 0.15, 0.87, 0.4, 0.33, 0.06, 0.22],
        [0.7, 0.42, 0.4, 0.77, 0.29, 0.35, 0.43, 0.23, 0.87, 0.4, 0.33, 0.06, 0.22],
    ),
}
"""In the unit cube, without the cap."""
_BEST: dict[str, tuple[float, Sequence[float]]] = {
    "cartpole": (0.113577, (67.916, 64.6506, 432.976, 58.241)),
    "reacher": (0.123099, (73.5543, 12.4213, 121.167, 16.057)),
    "arm": (
        0.0442902,
        (
            29.9999,
            5.81871,
            12.4323,
            2.83313,
            10.255,
            1.11886,
            2.57034,
            0.608751,
            6.23643,
            0.668802,
            15.7421,
            1.06897,
            4.77247,
            0.574739,
        ),
    ),
    "cheetah": (
        0.733377,
        (
            3.87917,
            1.41878,
            0.323618,
            0.738144,
            0.283321,
            0.286346,
            0.609171,
            0.182179,
            0.405649,
            -0.167869,
            -0.250139,
            -0.173029,
            -0.253045,
        ),
    ),
}
"""Without the cap, by `python -m benchmarks.best_known NAME --restarts 1`."""


@cache
def family_of(name: str, *, capped: bool = False) -> Family:
    study = Study.load(CONFIGS / f"{name}.yaml")
    simulator, cap = truth(evaluator_spec(study)), study.safety_parameter
    assert simulator is not None
    assert cap is not None
    ranges = {key: p.model_dump(exclude_defaults=True) for key, p in study.parameters.items()}
    gains = {key: spec for key, spec in ranges.items() if key != cap}
    tuned = ranges if capped else gains

    def run(setting: Floats) -> list[float]:
        outputs = simulator.outputs(
            {cap: ranges[cap]["high"], **dict(zip(tuned, setting, strict=True))}
        )
        value = outputs[study.objective.output]
        cost = _SPRINT - value if study.objective.maximize else value
        return [cost, *(outputs[key] for key in study.constraints)]

    gentle, brisk = (
        list(map(float, to_params(gains, np.array(point)).values()))
        for point in _GENTLE_AND_BRISK[name]
    )
    limits = {key: limit.value for key, limit in study.constraints.items()}
    return Family(tuned, limits, run, gentle, brisk, best=_BEST.get(name))


def _task(name: str, seed: int, *, capped: bool = False) -> Task:
    return family_of(name, capped=capped).task(seed)


SMALL = {name: partial(_task, name) for name in ("cartpole", "reacher")}
LARGE = {name: partial(_task, name) for name in ("arm", "cheetah")}
CAPPED = {f"{name}-capped": partial(_task, name, capped=True) for name in (*SMALL, *LARGE)}
