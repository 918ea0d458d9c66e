"""Which simulators there are, and what each takes and returns."""

import importlib.util
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import Any, cast

from msafeopt_workers.contract import EvaluatorError

MUJOCO_ADVICE = 'install it with: pip install "gymnasium[mujoco]" (the `mujoco` extra of msafeopt)'

Function = Callable[..., Mapping[str, Any]]


@dataclass(frozen=True)
class BuiltinSimulator:
    """A noise-free function from parameters to outputs, known by name until it is needed."""

    summary: str
    parameters: tuple[str, ...]
    outputs: tuple[str, ...]
    source: str
    """`module:name` in this package: a function of the parameters, or a class of such."""
    table: str | None = None
    """The same for arrays of parameters, where there is such a form."""
    noise: Mapping[str, float] = field(default_factory=dict)
    """The standard deviation of each output's readings."""
    mujoco: bool = False
    constants: tuple[str, ...] = ()
    """What a scenario or `vary` may set. The function gets those among its parameters."""
    loop: tuple[str, str] | None = None
    """Its `command` and `added` series. The function then takes what to add, as one of time."""

    def check_installed(self) -> None:
        if self.mujoco and importlib.util.find_spec("mujoco") is None:
            raise EvaluatorError(f"this simulator needs MuJoCo; {MUJOCO_ADVICE}")

    def load(self, source: str) -> Function:
        """The function that `source` or `table` names."""
        self.check_installed()
        found = resolve_name(f"{__package__}.{source}")
        return cast(Function, found() if isinstance(found, type) else found)


ARM_JOINTS = ("pan", "lift", "upper_roll", "elbow", "fore_roll", "wrist", "wrist_roll")
LEG_JOINTS = ("back_thigh", "back_shin", "back_foot", "front_thigh", "front_shin", "front_foot")

SIMULATORS = {
    "clinical": BuiltinSimulator(
        "the paper's clinical trial of two drugs",
        ("dose_a", "dose_b"),
        ("efficacy", "toxicity"),
        source="formulas:clinical",
        table="formulas:clinical",
    ),
    "branin": BuiltinSimulator(
        "the paper's Branin problem",
        ("s", "x"),
        ("f", "g"),
        source="formulas:branin",
        table="formulas:branin",
    ),
    "hartmann3": BuiltinSimulator(
        "the paper's Hartmann-3 problem",
        ("s", "x1", "x2"),
        ("f", "g"),
        source="formulas:hartmann3",
        table="formulas:hartmann3",
    ),
    "pendulum": BuiltinSimulator(
        "the paper's pendulum swing-up, on Gymnasium",
        ("torque", "angle"),
        ("reward", "speed"),
        source="pendulum:Pendulum",
        table="pendulum:table",
        noise={"reward": 0.05**0.5, "speed": 0.05**0.5},
    ),
    "joint": BuiltinSimulator(
        "the PID gains of a robot's joint with a flexible gearbox",
        ("kp", "ki", "kd"),
        ("error", "overshoot", "torque"),
        source="joint:joint",
        constants=("target", "load", "link_inertia", "stiffness", "delay"),
        loop=("demand", "wiggle"),
    ),
    "cartpole": BuiltinSimulator(
        "state feedback that moves a cart and keeps its pole up, on MuJoCo",
        ("force_cap", "k_position", "k_velocity", "k_angle", "k_rate"),
        ("error", "acceleration", "cart_speed", "upright"),
        source="cartpole:CartPole",
        mujoco=True,
    ),
    "reacher": BuiltinSimulator(
        "the PD gains of a two-link arm, on MuJoCo",
        ("torque_cap", "kp_shoulder", "kd_shoulder", "kp_elbow", "kd_elbow"),
        ("error", "tip_speed"),
        source="arms:Reacher",
        mujoco=True,
    ),
    "arm": BuiltinSimulator(
        "the PD gains of a seven-joint arm, on MuJoCo",
        ("torque_cap", *(f"{gain}_{joint}" for joint in ARM_JOINTS for gain in ("kp", "kd"))),
        ("error", "hand_speed", "joint_speed"),
        source="arms:Arm",
        mujoco=True,
    ),
    "cheetah": BuiltinSimulator(
        "the gait of a two-legged runner, on MuJoCo",
        (
            "torque_cap",
            "frequency",
            "stiffness",
            *(f"swing_{joint}" for joint in LEG_JOINTS),
            *(f"phase_{joint}" for joint in LEG_JOINTS[1:]),
        ),
        ("speed", "joint_speed", "pitch"),
        source="cheetah:Cheetah",
        mujoco=True,
    ),
}
