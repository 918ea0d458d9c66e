"""Scenarios and excitations on real rclpy and DDS, against the joint of `robot.py`."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import control
import numpy as np
import psutil
import pytest
from tests.workers.studies import run_job, sines, tuned, with_options

from msafeopt import InputError
from msafeopt.study.evaluator import evaluator_spec, find_evaluator
from msafeopt_workers import Evaluator, Job

GENTLE, WILD = {"kp": 3.0, "ki": 1.0, "kd": 0.7}, {"kp": 9.0, "ki": 1.0, "kd": 0.2}
RESET = [
    {"publish": "/target", "message": {"data": 0}},
    {"wait": 0.1},
    {"call": "/arm_controller/clear_integral"},
]
STREAM = {"stream": "/wiggle", "message": {"data": "$sent"}}
MOVE = [{"publish": "/target", "message": {"data": "$goal"}}, {"wait": "$seconds"}]
SHORT, LONG = {"goal": 0.5, "seconds": 2.1}, {"goal": 1, "seconds": 1000}


@pytest.fixture(scope="module")
def study(whole_example):
    """`sent` is what the evaluator sends, and the signal `wiggle` what the robot got."""
    loops = {"elbow": {"command": "demand", "added": "sent", "amplitude": 0.1}}
    study = whole_example.replace(loops=loops, scenarios={"short": SHORT, "long": LONG})
    return with_options(study, python=sys.executable, reset=RESET, experiment=[STREAM, *MOVE])


@pytest.fixture(scope="module")
def rig(study, shared_robot):
    spec = evaluator_spec(with_options(study, python=shared_robot.python))
    with closing(Evaluator(spec)) as evaluator:
        yield evaluator


def excited(params, context, before):
    return Job(0, 0, params, context, multisines={"elbow": sines(0, before)})


@pytest.mark.parametrize("reported", [True, False], ids=["as the robot added it", "as it was sent"])
def test_the_examples_margins_are_those_of_its_equations(robot, whole_example, reported):
    signals = dict(whole_example.evaluator.options["signals"])
    if not reported:
        del signals["wiggle"]
    study = with_options(whole_example, python=robot.python, reset=RESET, signals=signals)
    with closing(Evaluator(evaluator_spec(study))) as rig:
        _, excited = tuned(study.replace(budget=2), rig)
    s, delay = control.tf("s"), control.tf(*control.pade(0.0105, 3))
    loop_gain = (2 + 0.5 / s + 0.5 * s) / (0.05 * s**2 + 0.1 * s) * delay
    gain_margin, phase_margin, nearest, crossover, *_ = control.stability_margins(loop_gain)
    # The node holds the excitation for 10 ms, and reports means over as long. Each hides some gain.
    gain_margin /= np.sinc(crossover / (2 * np.pi) * 0.01) ** 2
    shortfalls = [  # In units of the error that is allowed: 10%, and 4 degrees.
        (excited.outputs["elbow.sensitivity"] * nearest - 1) / 0.1,
        (1 - excited.outputs["elbow.gain_margin"] / gain_margin) / 0.1,
        (phase_margin - excited.outputs["elbow.phase_margin"]) / 4,
    ]
    assert min(shortfalls) > -1
    # What was sent arrives with a jitter, which is noise, so its margins may well read worse.
    assert max(shortfalls) < 1 or not reported


def test_the_robot_gets_the_scenario_and_the_excitation_by_its_own_clock(robot, rig):
    job = excited(GENTLE, SHORT, before=1.4)
    outcome, series = run_job(rig, job)
    assert outcome.error is None
    assert (robot.target, robot.wiggle) == (0.5, 0)
    assert series["sent.time"][[0, -1]] == pytest.approx([0, 2.1], abs=0.3)
    for name in ("sent", "wiggle"):
        wanted = job.excitation("elbow", series[f"{name}.time"])
        assert np.median(abs(series[name] - wanted)) < 0.4 * np.median(abs(wanted))

    _, series = run_job(rig, Job(1, 0, GENTLE, SHORT, multisines={"elbow": {}}))
    assert (series["sent"].any(), series["wiggle"].any()) == (False, False)


@pytest.mark.parametrize(("params", "faults"), [(WILD, {}), (GENTLE, {"nan": [0.3, 0.4]})])
def test_a_trial_that_is_cut_short_ends_its_stream_on_zero(robot, rig, params, faults):
    robot.renew(**faults)
    outcome, series = run_job(rig, excited(params, LONG, before=50))
    assert outcome.aborted if params is WILD else "NaN" in outcome.error
    assert (series["sent"][-2] != 0, series["sent"][-1], robot.wiggle) == (True, 0, 0)


def test_a_stream_whose_process_is_killed_is_ended_by_the_next(robot, rig, wait_until):
    with ThreadPoolExecutor() as pool:
        running = pool.submit(rig.run, excited(GENTLE, LONG, before=500))
        wait_until(lambda: robot.wiggle)
        ours = psutil.Process(os.getpid()).children()
        [bridge] = [each for each in ours if "bridge.start" in " ".join(each.cmdline())]
        bridge.kill()
        assert "SIGKILL" in running.result().error
    assert (robot.wiggle, robot.target) == (0, 0)


def test_an_excitation_is_added_to_a_setpoint(robot, study):
    stream = {"stream": "/target", "message": {"data": "$goal + $sent"}, "rate": 50}
    study = with_options(study, python=robot.python, experiment=[stream, MOVE[1]])
    with closing(Evaluator(evaluator_spec(study))) as rig:
        _, series = run_job(rig, excited(GENTLE, SHORT, before=1.4))
    targets = [event[1] for event in robot.events if event[0] == "target"]
    assert targets[1:] == pytest.approx(0.5 + series["sent"][1:])
    assert (targets[-1], max(targets) > 0.55, len(targets) < 125) == (0.5, True, True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"experiment": MOVE}, "the loop elbow has an amplitude, so one step"),
        ({"experiment": [*MOVE, STREAM]}, "before any step that takes time"),
        ({"experiment": [STREAM | {"stream": "/target"}, *MOVE]}, "would overwrite"),
        ({"experiment": [STREAM | {"message": {"data": 1}}, *MOVE]}, "names the `added` series"),
        ({"experiment": [STREAM | {"rate": 0}, *MOVE]}, "rate must be in Hz"),
        ({"reset": [STREAM | {"message": {}}]}, "only be a step of the experiment"),
        ({"experiment": [STREAM, MOVE[1]]}, r"scenario short: no step .* says \$goal"),
        ({"reset": [{"wait": "$second"}]}, "did you mean 'seconds'"),
        ({"apply": [{"wait": "$seconds"}]}, "outside any trial"),
        ({"signals": {"angle": "/a.b", "torque": "/a.c"}}, "'demand', which is not a signal"),
    ],
)
def test_what_would_not_reach_the_robot_is_refused(study, options, message):
    with pytest.raises(InputError, match=message):
        find_evaluator(with_options(study, **options))
