from contextlib import closing

import numpy as np
import pytest
from tests.workers.ros2.network import Robot
from tests.workers.studies import run_trial, with_options

from msafeopt.study.evaluator import evaluator_spec
from msafeopt_workers import Evaluator, EvaluatorError


@pytest.fixture(scope="module")
def robot(network):
    return Robot(network, "real-time")


def test_a_node_on_the_wall_clock_is_not_searched_boldly(robot, example):
    robot.renew()
    evaluator = with_options(example, python=robot.python).evaluator.model_dump(exclude={"leave"})
    bold = example.replace(safety={"simulator": True}, evaluator=evaluator)
    with pytest.raises(EvaluatorError, match=r"runs on the wall clock.*use_sim_time:=true"):
        Evaluator(evaluator_spec(bold))
    assert robot.events == []


def test_signals_and_stamps_share_a_clock_though_the_robot_has_another_time(robot, example):
    robot.renew()
    study = with_options(
        example,
        python=robot.python,
        signals={"angle": "/joint_states.effort[elbow]", "torque": "/effort.data"},
        reset=[{"publish": "/stamp", "message": {"stamp": "now"}}],
        experiment=[{"wait": 0.3}, {"publish": "/target", "message": {"data": 0.3}}, {"wait": 0.5}],
        max_gap=5,
    )
    with closing(Evaluator(evaluator_spec(study))) as rig:
        outcome, series = run_trial(rig, kp=2.0, ki=0.5, kd=0.5)
    assert outcome.error is None
    assert robot.events[0] == ["age", pytest.approx(0, abs=5)]  # By our clock it would be -500.
    stamped = series["angle.time"]
    assert np.diff(stamped[stamped > 0]) == pytest.approx(0.01, abs=1e-5)
    assert stamped[0] == 0
    assert 0.8 <= stamped[-1] < 10
    # It is one torque, with a stamp and without. A message cannot be sent before it is stamped.
    taken, sent = (series[f"{name}.time"][series[name].argmax()] for name in ("angle", "torque"))
    assert 0.25 < taken < sent + 0.05
