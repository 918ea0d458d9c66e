"""The MuJoCo tasks in `configs/`: with their caps, and with each cap held at its highest."""

from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from benchmarks.family import Family
from benchmarks.logs import Logging, Signal
from benchmarks.tasks import Floats, Task, to_params

from msafeopt_workers.simulators import SIMULATORS, Truth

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
_LIMITS = {
    "cartpole": {"acceleration": 2.5},
    "reacher": {"tip_speed": 1.5},
    "arm": {"hand_speed": 0.7, "joint_speed": 4.0},
    "cheetah": {"joint_speed": 10.0},
}
_LOGGING = {
    "cartpole": Logging(
        0.02,
        {"distance": Signal(0.5), "cart_acceleration": Signal(2.5)},
        {
            "error": {"iae": "distance"},
            "cost": {"formula": "error / 4"},
            "acceleration": {"peak": "cart_acceleration"},
        },
    ),
    "reacher": Logging(
        0.02,
        {"joint_errors": Signal(1.2, columns=2), "tip_speeds": Signal(1.5)},
        {
            "error": {"iae": "joint_errors"},
            "cost": {"formula": "error / (2 * 1.5)"},
            "tip_speed": {"max": "tip_speeds"},
        },
    ),
    "arm": Logging(
        0.03,
        {
            "joint_errors": Signal(0.6, columns=7),
            "tip_speeds": Signal(0.7),
            "joint_speeds": Signal(4.0, columns=7),
        },
        {
            "error": {"iae": "joint_errors"},
            "cost": {"formula": "error / (7 * 3)"},
            "hand_speed": {"max": "tip_speeds"},
            "joint_speed": {"peak": "joint_speeds"},
        },
    ),
    "cheetah": Logging(
        0.03,
        {"travel": Signal(3.0), "fastest_joint": Signal(10.0)},
        {
            "furthest": {"max": "travel"},
            "cost": {"formula": f"{_SPRINT} - furthest / 3"},
            "joint_speed": {"max": "fastest_joint"},
        },
    ),
}


def _log(name: str, series: dict[str, Any]) -> Floats:
    if name == "cartpole":
        # The position ends when the pole falls. The distance goes on, and says that it fell.
        after_a_fall = series["cart.distance"][len(series["position"]) :]
        positions = np.append(series["position"], after_a_fall)
        return np.column_stack([positions, series["cart.acceleration"]])
    if name == "arm" and "joint_speeds" not in series:
        return np.empty((0, 0))  # Release 0.2.0 logs none, and is only asked for numbers.
    return np.column_stack([series[signal] for signal in _LOGGING[name].signals])


@cache
def family_of(name: str, *, capped: bool = False) -> Family:
    # Read as plain YAML, so that an earlier release can be measured on today's files.
    ranges = yaml.safe_load((CONFIGS / f"{name}.yaml").read_text())["parameters"]
    ranges = {
        key: spec | {"low": float(spec["low"]), "high": float(spec["high"])}
        for key, spec in ranges.items()
    }
    simulator, limits = Truth(SIMULATORS[name]), _LIMITS[name]
    cap = next(key for key, spec in ranges.items() if "safe_end" in spec)
    gains = {key: spec for key, spec in ranges.items() if key != cap}
    tuned = ranges if capped else gains

    def run(setting: Floats) -> list[Any]:
        outputs, series = simulator.respond(
            {cap: ranges[cap]["high"], **dict(zip(tuned, setting, strict=True))}
        )
        cost = _SPRINT - outputs["speed"] if name == "cheetah" else outputs["error"]
        return [cost, *(outputs[key] for key in limits), _log(name, series)]

    gentle, brisk = (
        list(map(float, to_params(gains, np.array(point)).values()))
        for point in _GENTLE_AND_BRISK[name]
    )
    return Family(tuned, limits, run, _LOGGING[name], gentle, brisk, best=_BEST.get(name))


def _task(name: str, seed: int, *, capped: bool = False) -> Task:
    return family_of(name, capped=capped).task(seed)


SMALL = {name: partial(_task, name) for name in ("cartpole", "reacher")}
LARGE = {name: partial(_task, name) for name in ("arm", "cheetah")}
CAPPED = {f"{name}-capped": partial(_task, name, capped=True) for name in (*SMALL, *LARGE)}
