"""Trials on real rclpy and DDS, against the joint of `robot.py` under simulated time."""

import json
import os
import pickle
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest
from tests.workers.studies import measured, run_trial, with_options

import msafeopt
from msafeopt.cli import main
from msafeopt.study.evaluator import evaluator_spec
from msafeopt_workers import Evaluator, EvaluatorError, Supervisor
from msafeopt_workers.ros2.settings import RosSettings

FIRST = [2.0, 0.5, 0.5]
GENTLE, WILD = {"kp": 3.0, "ki": 1.0, "kd": 0.7}, {"kp": 9.0, "ki": 1.0, "kd": 0.2}
HOME = [{"publish": "/target", "message": {"data": 0}}, {"wait": 0.1}]
RESET = [*HOME, {"call": "/arm_controller/clear_integral"}]
STEP = {"publish": "/target", "message": {"data": 1}}
ENDLESS = [{"action": "/move", "goal": {"order": 100_000}}]

WORKER = """
import pickle, sys
from msafeopt_workers import Job, Supervisor
spec, params = pickle.load(sys.stdin.buffer)
Supervisor(spec).run(Job(0, 0, params))
"""


@pytest.fixture(scope="module")
def study(example, shared_robot):
    """The example, in short, and with a limit that only a whole response can be judged on."""
    short = {"reset": RESET, "experiment": [STEP, {"wait": 1}]}
    measures = example.model_dump()["measures"] | {"lasting": {"rms": "torque"}}
    limits = example.model_dump()["constraints"] | {"lasting": {"max": 0.9}}
    study = example.replace(measures=measures, constraints=limits)
    return with_options(study, python=shared_robot.python, **short)


@pytest.fixture(scope="module")
def rig(study):
    with closing(Evaluator(evaluator_spec(study))) as evaluator:
        yield evaluator


def joint_by_hand(kp, ki, kd):
    """The angle in each millisecond of a step from rest, by the equations of `joint.py`."""
    angles, torques, speed, integral = [0.0], [0.0] * 10, 0.0, 0.0
    for step in range(1500):
        integral += (1 - angles[-1]) / 1000
        torques.append(kp * (1 - angles[-1]) + ki * integral - kd * speed)
        speed += (torques[step] - 0.1 * speed - 0.2) / 0.05 / 1000
        angles.append(angles[-1] + speed / 1000)
    return np.array(angles)


def test_a_trial_resets_then_sets_its_gains_together_and_records_by_the_stamps(robot, rig, study):
    outcome, series = run_trial(rig, **GENTLE)
    assert outcome.error is None
    assert robot.events == [["target", 0], ["gains", 3, 1, 0.7], ["target", 1]]
    assert robot.gains == [3, 1, 0.7]
    clock, angle = series["angle.time"], series["angle"]
    assert clock[0] == 0
    assert clock[-1] >= 1
    assert np.diff(clock[clock > 0]) == pytest.approx(0.01)
    # By then it hardly depends on how long the command took to arrive.
    assert angle[-1] == pytest.approx(joint_by_hand(**GENTLE)[1000], abs=0.1)
    assert measured(study, series).safe


def test_passing_a_limit_ends_the_trial_and_brings_back_the_last_safe_gains(robot, rig, study):
    run_trial(rig, **GENTLE)
    outcome, series = run_trial(rig, **WILD)
    assert outcome.aborted
    assert "highest reached 1.2" in outcome.log
    assert (series["angle"] > 1.2).tolist() == [False] * (len(series["angle"]) - 1) + [True]
    assert robot.events[-3:] == [["target", 1], ["gains", 3, 1, 0.7], ["target", 0]]
    assert measured(study, series).outputs["highest"] > 1.2


def test_gains_that_break_a_limit_on_the_whole_response_do_not_stay(robot, rig, study):
    outcome, series = run_trial(rig, kp=11.0, ki=1.0, kd=1.3)
    trial = measured(study, series)
    assert (outcome.error, outcome.aborted, trial.state) == (None, False, "completed")
    assert trial.outputs["lasting"] > 0.9
    assert robot.events[-2:] == [["gains", *FIRST], ["target", 0]]


@pytest.mark.parametrize(
    ("faults", "message"),
    [
        ({"refuse_value": 3.0}, "refused gains.elbow.p = 3.0, gains.elbow.i = 1.0"),
        ({"clamp": 2.5}, "accepted gains.elbow.p = 3.0, but reads back 2.5"),
        ({"service": True}, "clear_integral failed: the brake is on"),
        ({"dropout": [0.2, 0.6]}, "on /joint_states dropped out"),
        ({"dropout": [0.9, 1e9]}, "on /joint_states dropped out after"),
        ({"frozen": [0, 1e9]}, "on /joint_states dropped out after"),
        ({"nan": [0.3, 0.4]}, "the signal angle on /joint_states read NaN"),
    ],
)
def test_a_fault_fails_the_trial_and_leaves_the_safe_gains(robot, rig, faults, message):
    robot.renew(**faults)
    outcome, _ = run_trial(rig, **GENTLE)
    assert message in outcome.error
    assert "COULD NOT" not in outcome.error
    assert (robot.gains, robot.in_use, robot.target) == (FIRST, FIRST, 0)


def test_a_node_that_must_be_told_to_take_up_its_gains_is_told_after_every_change(robot, study):
    robot.renew(lazy=True)
    study = with_options(study, apply=[{"call": "/arm_controller/reload"}])
    with closing(Evaluator(evaluator_spec(study))) as rig:
        run_trial(rig, **GENTLE)
        assert robot.in_use == [3, 1, 0.7]
        assert run_trial(rig, **WILD)[0].aborted
        assert robot.in_use == [3, 1, 0.7]
        rig.apply(dict(zip(GENTLE, FIRST, strict=True)))
        assert robot.in_use == FIRST


def test_a_reset_that_goes_past_a_limit_is_a_violation_and_is_not_run_again(robot, study):
    too_far = [{"publish": "/target", "message": {"data": 2}}, {"wait": 2}, *RESET]
    with closing(Evaluator(evaluator_spec(with_options(study, reset=too_far)))) as rig:
        outcome, _ = run_trial(rig, **GENTLE)
    assert outcome.aborted
    assert "during `reset`" in outcome.log
    assert robot.events == [["target", 2]]


def test_a_publisher_that_cannot_be_heard_is_named_by_its_policy(robot, study):
    with closing(Evaluator(evaluator_spec(study))) as rig:
        robot.renew(second_publisher=True)
        errors = (run_trial(rig, **GENTLE)[0].error for _ in range(50))  # Until it is discovered.
        assert "Best effort publisher and reliable subscription" in next(filter(None, errors))
        assert run_trial(rig, **GENTLE)[0].error is None


def test_gains_that_cannot_be_put_back_are_reported_and_nothing_moves_on_them(robot, rig):
    robot.renew(refuse_later=True)
    outcome, _ = run_trial(rig, **WILD)
    assert outcome.aborted
    assert "SAFE GAINS COULD NOT BE PUT BACK" in outcome.log
    assert "SAFE GAINS COULD NOT BE PUT BACK" in run_trial(rig, **GENTLE)[0].error
    assert robot.events[-2:] == [["gains", 9, 1, 0.2], ["target", 1]]
    robot.renew()
    assert run_trial(rig, **GENTLE)[0].error is None


def test_apply_sets_the_gains_and_moves_nothing(robot, rig):
    rig.apply(GENTLE)
    assert robot.events == [["gains", 3, 1, 0.7]]
    robot.renew(clamp=2.5)
    with pytest.raises(EvaluatorError, match=r"reads back 2\.5"):
        rig.apply(GENTLE)
    assert robot.gains == FIRST


def test_an_action_a_latched_command_and_a_best_effort_array_all_work(robot, study):
    study = with_options(
        study,
        signals={"angle": "/fast_states.position", "torque": "/effort.data"},
        reset=[{"publish": "/latched_target", "message": {"data": 0}}, *RESET[1:]],
        experiment=[{"action": "/move", "type": "test_msgs/Fibonacci", "goal": {"order": 9}}],
        max_gap=5,
    )
    with closing(Evaluator(evaluator_spec(study))) as rig:
        outcome, series = run_trial(rig, kp=2.0, ki=1.0, kd=0.7)
        assert outcome.error is None
        assert robot.events[0] == ["target", 0]
        assert series["angle"].shape[1] == 2
        assert series["angle"][-1, 1] > 0.5
        assert series["torque"].max() > 1.9
        assert run_trial(rig, **WILD)[0].aborted
        assert ["cancelled"] in robot.events
        robot.renew(action=True)
        assert "the action /move was aborted" in run_trial(rig, **GENTLE)[0].error
        assert robot.gains == FIRST


def test_the_gains_go_back_on_a_timeout(robot, study, time_out_once):
    time_out_once(lambda: robot.target == 1)
    spec = evaluator_spec(with_options(study, experiment=ENDLESS))
    with Supervisor(spec) as supervisor:
        outcome, _ = run_trial(supervisor, **GENTLE)
    assert "timed out" in outcome.error
    assert ["gains", 3, 1, 0.7] in robot.events
    assert ["cancelled"] in robot.events
    assert robot.gains == FIRST


def test_a_violation_counts_though_the_way_back_hangs_past_a_timeout(robot, study, time_out_once):
    robot.renew(busy=True)
    time_out_once(lambda: ["gains", *FIRST] in robot.events)
    spec = evaluator_spec(with_options(study, apply=[{"call": "/arm_controller/reload"}]))
    with Supervisor(spec) as supervisor:
        assert "highest reached 1.2" in run_trial(supervisor, **WILD)[0].why_aborted
    # The node never took up its safe gains, so a successor sends them again.
    robot.renew()
    Evaluator(spec).close()
    assert robot.events == [["gains", *FIRST]]


def test_the_gains_go_back_if_the_worker_is_killed(robot, study, wait_until):
    spec = evaluator_spec(with_options(study, experiment=ENDLESS))
    with subprocess.Popen([sys.executable, "-c", WORKER], stdin=subprocess.PIPE) as worker:
        pickle.dump((spec, GENTLE), worker.stdin)
        worker.stdin.flush()
        wait_until(lambda: robot.target == 1)
        family = psutil.Process(worker.pid).children(recursive=True)
        worker.kill()
    wait_until(lambda: robot.gains == FIRST)
    assert not psutil.wait_procs(family, timeout=30)[1]


def test_a_successor_puts_back_the_gains_of_a_bridge_that_was_killed(robot, study, wait_until):
    others = psutil.Process().children()
    spec = evaluator_spec(with_options(study, experiment=ENDLESS))
    with closing(Evaluator(spec)) as rig, ThreadPoolExecutor() as pool:
        (bridge,) = set(psutil.Process().children()) - set(others)
        trial = pool.submit(run_trial, rig, **GENTLE)
        wait_until(lambda: robot.target == 1)
        os.kill(bridge.pid, signal.SIGKILL)
        assert "was killed by SIGKILL" in trial.result()[0].error
    assert (robot.gains, robot.target) == (FIRST, 0)


def complaints(network, study, cases):
    """What the bridge says to each study's options. `probe.py` says why it is asked in this way."""
    requests = []
    for expected, options in cases.items():
        spec = replace(evaluator_spec(with_options(study, **options)), timeout=None)
        settings = RosSettings.read(spec)
        requests.append([expected, settings.for_bridge(spec), settings.on_node(spec.parameters)])
    probe = network.start(Path(__file__).with_name("probe.py"))
    return json.loads(probe.communicate(json.dumps(requests))[0])


def test_what_is_missing_or_does_not_fit_is_named_before_anything_moves(network, robot, study):
    def names(kp):
        return {"names": {"kp": kp, "ki": "gains.elbow.i", "kd": "gains.elbow.d"}}

    def angle(source):
        return {"signals": {"angle": source, "torque": "/effort.data"}}

    def step(**keys):
        return {"experiment": [keys, {"wait": 1}]}

    mistakes = {
        "no node /arm; there are /arm_controller": {"node": "/arm"},
        "no parameter 'gains.elbow.P'; did you mean gains.elbow.": names("gains.elbow.P"),
        "taps of /arm_controller is of type integer, and cannot be 0.5": names("taps"),
        "serial of /arm_controller is read-only": names("serial"),
        "allows share from 0 to 1, and so not 50": names("share"),
        "allows notch only in steps of 0.1 from 0": names("notch"),
        "has the durability transient local": angle("/once.data"),
        "nothing publishes /joint_state; did you mean /joint_states": angle("/joint_state.effort"),
        "the signal angle on /silent is silent": angle("/silent.data"),
        "no entry is named 'elbo'; did you mean elbow": angle("/joint_states.position[elbo]"),
        "no field 'postion'; did you mean position": angle("/joint_states.postion[elbow]"),
        "velocity is empty": angle("/joint_states.velocity"),
        "that is a whole message": angle("/joint_states.header"),
        "nothing subscribes to /targt; did you mean /target": step(publish="/targt", message={}),
        "the QoS on /strict_target does not match": step(publish="/strict_target", message={}),
        "is of type std_msgs/msg/Float64, not": step(**STEP, type="std_msgs/msg/Float32"),
        "there is no type acme/msg/Go here": step(**STEP, type="acme/Go"),
        "message has no field 'dat'": step(publish="/target", message={"dat": 1}),
        "of type double, and cannot be 'up'": step(publish="/target", message={"data": "up"}),
        "of type int32, and cannot be 1.5": step(action="/move", goal={"order": 1.5}),
        "no service /clear": step(call="/clear"),
    }
    for expected, found in zip(mistakes, complaints(network, study, mistakes), strict=True):
        assert expected in found
    assert robot.events == []


def test_a_simulator_that_is_paused_fails_the_trial(network, robot, study):
    robot.renew(pause=True)
    (found,) = complaints(network, study, {"/clock has stood still": {}})
    assert "/clock has stood still" in found
    assert robot.gains == FIRST


def test_a_call_that_never_returns_fails_the_trial_with_no_timeout_set(network, robot, study):
    hangs = {"experiment": [{"call": "/arm_controller/hang"}]}
    (found,) = complaints(network, study, {"timed out": hangs})
    assert "/arm_controller/hang timed out" in found
    assert robot.gains == FIRST


def test_a_simulators_study_runs_on_simulated_time(robot, study):
    evaluator = study.evaluator.model_dump(exclude={"leave"})
    bold = study.replace(safety={"simulator": True}, evaluator=evaluator)
    with closing(Evaluator(evaluator_spec(bold))) as rig:
        outcome, series = run_trial(rig, **WILD)
    assert (outcome.error, outcome.aborted, series["angle"].max() > 1.2) == (None, False, True)


def test_check_finds_the_robot_and_neither_sets_nor_sends(robot, study, capsys):
    def check(*more):
        python = f"evaluator.options.python={robot.python}"
        with pytest.raises(SystemExit) as ended:
            main(["check", str(study.file), "--set", python, *more])
        return ended.value.code

    assert check() == 0
    assert "Every signal arrives" in capsys.readouterr().out
    assert check("--set", "evaluator.options.names.kp=gains.wrist.p") == 2
    assert "no parameter 'gains.wrist.p'" in capsys.readouterr().err
    assert robot.events == []


@pytest.mark.usefixtures("shared_ray")
def test_a_study_tunes_the_joint_and_leaves_it_on_the_best_gains(robot, study, tmp_path):
    result = msafeopt.run(study.replace(budget=3, tracking={"enabled": False}), out=tmp_path)
    assert [trial.state for trial in result.trials] == ["completed"] * 3
    assert robot.gains == list(result.best.params.values())
