"""What can be said of a ROS study with no node running."""

import ast
import json
import subprocess
import sys
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest
from tests.workers.ros2.network import CHECKOUT, ROS_PYTHON, need_ros
from tests.workers.studies import measured, with_options

from msafeopt import InputError, Study
from msafeopt.study.evaluator import evaluator_spec, find_evaluator, look_for_robot
from msafeopt_workers.ros2.bridge.errors import LimitPassedError
from msafeopt_workers.ros2.bridge.limits import LimitsBetween, LimitsDuring
from msafeopt_workers.ros2.bridge.messages import pick
from msafeopt_workers.ros2.settings import RosSettings

BRIDGE = CHECKOUT / "workers/msafeopt_workers/ros2/bridge"
FILL = """
import json, sys
from bridge.messages import filled, load_type, pick
for name, content, path in json.load(sys.stdin):
    print(pick(filled(load_type(name, "msg"), content, lambda: 12.5, "message"), path))
"""


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"python": "/no/python3"}, "the option python: there is no program"),
        ({"node": "arm controller"}, "must be a node's name"),
        ({"topics": {}}, "no option 'topics'"),
        ({"names": {"kpp": "p"}}, "names.kpp is not a parameter of the study; did you mean 'kp'"),
        ({"names": {"kp": "kd"}}, "kp and kd both set kd"),
        ({"signals": {"angle": "/a.b", "torq": "/a.c"}}, "'torque', which is not a signal"),
        ({"signals": {"angle": "/a.b", "torque": "/effort"}}, "must be a topic and a field"),
        ({"reset": [{"wait": "1 s"}]}, r"reset\[0\].wait must be a number"),
        ({"reset": [{"wait": 1, "call": "/home"}]}, "exactly one of publish"),
        ({"reset": [{"publish": "/target", "mesage": {}}]}, "did you mean 'message'"),
        ({"reset": [{"publish": "/target"}]}, "needs a `message`"),
        ({"experiment": [{"publish": "/target", "message": {}}]}, "add a `wait` step"),
    ],
)
def test_a_mistake_in_the_options_is_named(example, options, message):
    with pytest.raises(InputError, match=message):
        find_evaluator(with_options(example, **{"python": sys.executable} | options))


def test_no_limit_ends_a_trial_of_a_simulated_robot(example):
    evaluator = example.evaluator.model_dump(exclude={"leave"})
    simulated = example.replace(safety={"simulator": True}, evaluator=evaluator)
    assert evaluator_spec(example).limits
    assert not evaluator_spec(simulated).limits


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"workers": 2}, "several would drive the same robot"),
        ({"constraints": {"torque": {"max": 5}}}, "define it under `measures`"),
        ({"contexts": {"load": {"low": 0, "high": 1}}}, "cannot report any"),
    ],
)
def test_a_study_that_ros_cannot_serve_is_refused(example, keys, message):
    with pytest.raises(InputError, match=message):
        find_evaluator(with_options(example, python=sys.executable).replace(**keys))


def test_a_python_without_rclpy_says_what_to_do(example, tmp_path):
    bare = tmp_path / "python"
    bare.write_text(f'#!/bin/sh\nexec "{sys.executable}" -I -S "$@"\n')
    bare.chmod(0o755)
    absence = look_for_robot(with_options(example, python=str(bare)))
    assert "No module named 'rclpy'" in absence
    assert "setup.bash" in absence


def test_the_bridge_needs_only_ros_and_the_standard_library_of_python_3_10():
    ros = {"rclpy", "rcl_interfaces", "rosgraph_msgs", "action_msgs"}
    imported = set()
    for file in BRIDGE.glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(), feature_version=(3, 10))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.level != 1:
                imported.add(node.module.split(".")[0])
    assert imported - sys.stdlib_module_names == ros


def test_the_study_for_pid_controller_picks_its_joint_from_that_controllers_state():
    def message(**fields):
        return SimpleNamespace(get_fields_and_field_types=lambda: fields, **fields)

    study = Study.load(CHECKOUT / "examples/ros2/pid_controller.yaml")
    spec = evaluator_spec(study)
    signals = RosSettings.read(spec).for_bridge(spec)["signals"]
    joints = [("wrist", 1.0, 2.0), ("elbow", 3.0, 4.0)]
    state = message(dof_states=[message(name=n, feedback=f, output=o) for n, f, o in joints])
    picked = {name: pick(state, path) for name, (_, path) in signals.items()}
    assert picked == {"angle": 3.0, "command": 4.0}


@pytest.mark.parametrize("rate", [100, 500, 1000])
def test_the_start_for_pid_controller_keeps_its_limits_through_the_derivatives_kick(rate):
    """That controller's law, on the inertia and friction of the example's joint."""
    study = Study.load(CHECKOUT / "examples/ros2/pid_controller.yaml")
    (goal,) = study.evaluator.options["experiment"][0]["message"]["values"]
    kp, ki, kd = study.start.values()
    angles, commands, speed, integral, last_error = [0.0], [0.0], 0.0, 0.0, 0.0
    for _ in range(2 * rate):
        error = goal - angles[-1]
        integral += error / rate
        commands.append(kp * error + ki * integral + kd * (error - last_error) * rate)
        speed += (commands[-1] - 0.1 * speed) / 0.05 / rate
        angles.append(angles[-1] + speed / rate)
        last_error = error
    assert max(map(abs, commands)) < study.constraints["effort"].max
    assert 0.9 * goal < max(angles) < study.constraints["highest"].max


@pytest.mark.parametrize(
    ("measure", "angles", "passes"),
    [
        ({"max": "angle"}, [0, 2], True),
        ({"max": "angle"}, [3, 2, 0], False),
        ({"max": "angle"}, [3, 0, 2], True),
        ({"max": "angle", "before": 2}, [0, 2], True),
        ({"max": "angle", "after": 1}, [0, 2], False),
        ({"peak": "angle", "target": "torque"}, [0, -2], True),
        ({"max": "angle", "target": "torque"}, [0, 2], False),
    ],
)
def test_a_reset_must_keep_the_limits_that_hold_for_any_move(example, measure, angles, passes):
    keys = {"objective": {"minimize": "worst"}, "constraints": {"worst": {"max": 1}}}
    study = example.replace(measures={"worst": measure}, **keys)
    signals = {name: SimpleNamespace(latest=0.0) for name in ("angle", "torque")}
    watch = LimitsBetween(evaluator_spec(study).limits, signals, "during reset")
    with pytest.raises(LimitPassedError) if passes else nullcontext():
        for signals["angle"].latest in [float("nan"), *angles]:
            watch.check()


def test_messages_are_filled_in_through_nested_fields_and_arrays():
    need_ros()
    joints = {"name": ["a", "b"], "position": [1, 2]}
    nested = {"basic_types_values": [{}, {"int8_value": -3}]}
    cases = {
        "2.0": ["sensor_msgs/JointState", joints, ["position", "[b]"]],
        "12.0": ["std_msgs/Header", {"stamp": "now"}, ["stamp", "sec"]],
        "0.25": ["geometry_msgs/msg/Twist", {"angular": {"z": 0.25}}, ["angular", "z"]],
        "[1.0, 2.0, 3.0]": ["test_msgs/Arrays", {"float32_values": [1, 2, 3]}, ["float32_values"]],
        "-3.0": ["test_msgs/BoundedSequences", nested, ["basic_types_values", "[1]", "int8_value"]],
    }
    # This starts no node.
    done = subprocess.run(
        [ROS_PYTHON, "-B", "-c", FILL],
        input=json.dumps(list(cases.values())),
        cwd=BRIDGE.parent,
        capture_output=True,
        text=True,
    )
    assert done.stdout.splitlines() == list(cases), done.stderr


def test_the_file_of_safe_gains_is_on_the_disk_before_it_has_its_name_and_after(tmp_path):
    need_ros()
    script = """
import os, pathlib, sys
from bridge.gains import write_durably
path = pathlib.Path(sys.argv[1])
os.fsync = lambda _: print({each.name: each.read_text() for each in path.parent.iterdir()})
write_durably(path, "safe")
"""
    command = [ROS_PYTHON, "-B", "-c", script, tmp_path / "msafeopt/arm.json"]
    synced = subprocess.check_output(command, cwd=BRIDGE.parent, text=True)
    assert synced.splitlines() == ["{'arm.new': 'safe'}", "{'arm.json': 'safe'}"]


def test_the_watch_trips_exactly_when_the_measure_would_break_its_limit(example):
    random, verdicts = np.random.default_rng(0), []
    for _ in range(60):
        kind = random.choice(["peak", "max", "min"])
        measure = {kind: "angle", "target": ["torque", 0.3][random.integers(2)]}
        measure |= [{}, {"after": 0.405}, {"before": 0.605}][random.integers(3)]
        bound = random.uniform(1.5, 3.5)
        study = example.replace(
            measures={"worst": measure},
            objective={"minimize": "worst"},
            constraints={"worst": {"min": -bound} if kind == "min" else {"max": bound}},
        )
        series = {
            "angle": random.normal(size=(101, 2)),
            "angle.time": np.linspace(0, 1, 101),
            "torque": random.normal(size=38),
            "torque.time": np.linspace(0, 1, 38),
        }
        signals = {name: SimpleNamespace(times=[], values=[]) for name in ("angle", "torque")}
        watch, tripped = LimitsDuring(evaluator_spec(study).limits, signals), False
        arrivals = [
            (at, name, i) for name in signals for i, at in enumerate(series[f"{name}.time"])
        ]
        try:
            for at, name, index in sorted(arrivals):
                signals[name].times.append(at)
                signals[name].values.append(series[name][index].tolist())
                watch.check()
        except LimitPassedError:
            tripped = True
        assert tripped == (not measured(study, series).safe), measure
        verdicts.append(tripped)
    assert 10 < sum(verdicts) < 50
