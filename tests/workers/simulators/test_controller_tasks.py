import sys
from pathlib import Path

import numpy as np
import pytest
from benchmarks.monotonicity import TASKS, Task

from msafeopt import Optimizer, Study
from msafeopt.study.evaluator import evaluator_spec
from msafeopt_workers import EvaluatorError, EvaluatorSpec, Job, locate
from msafeopt_workers.simulators import SIMULATORS, truth

CONFIGS = Path(__file__).parents[3] / "configs"


@pytest.fixture(scope="module", params=TASKS)
def task(request):
    pytest.importorskip("mujoco")
    return Task(request.param)


def points(task, count):
    return np.random.default_rng(0).random((count, len(task.axes)))


@pytest.mark.parametrize("name", SIMULATORS)
def test_every_simulator_ships_with_a_study_that_fits_it(name):
    study = Study.load(CONFIGS / f"{name}.yaml")
    assert (study.name, study.evaluator.builtin) == (name, name)
    assert tuple(study.parameters) == SIMULATORS[name].parameters
    assert set(study.outputs) <= set(SIMULATORS[name].outputs)


def test_the_measures_agree_with_the_simulators_own_numbers(task):
    """Among these settings are some at which the cart-pole falls."""
    optimizer, simulator = Optimizer(task.study), truth(evaluator_spec(task.study))
    for point in points(task, 6):
        params = {
            name: axis.decode(x) for (name, axis), x in zip(task.axes.items(), point, strict=True)
        }
        numbers, series = simulator.respond(params)
        trial = optimizer.add(params, {n: numbers[n] for n in task.study.returned} | series)
        assert trial.from_series
        for name in task.study.outputs:
            # A mean counts its first and last samples whole, and trapezoids by half.
            assert trial.outputs[name] == pytest.approx(numbers[name], rel=0.03, abs=0.01)


def test_an_evaluation_does_not_depend_on_the_one_before(task):
    a, b = points(task, 2)
    first = task(a)
    assert (task(b) != first).all()
    assert (task(a) == first).all()


def test_the_safe_end_is_safe_even_for_extreme_gains(task):
    gains = points(task, 20)
    gains[10:] = gains[10:].round()
    assert max(task([0, *x[1:]])[1:].max() for x in gains) < 0.5


def test_every_limit_is_broken_by_a_good_share_of_settings(task):
    unsafe = np.mean([task(point)[1:] > 1 for point in points(task, 50)], axis=0)
    assert ((unsafe > 0.15) & (unsafe < 0.7)).all()


def test_the_cap_bounds_what_the_motors_give():
    pytest.importorskip("mujoco")
    from msafeopt_workers.simulators.robot import Robot

    robot = Robot("Reacher-v5")
    robot.reset([0, 0])
    robot.step([1e6, -3], cap=10)
    # Each joint's inertia is 1, nearly all of it the motor's.
    assert robot.velocity[:2] / robot.dt == pytest.approx([10, -3], rel=0.02)


def test_a_task_leaves_no_log_of_mujocos_in_the_folder(supervise, tmp_path):
    pytest.importorskip("mujoco")
    params = dict.fromkeys(SIMULATORS["cheetah"].parameters, 0.5)
    outcome = supervise(builtin="cheetah").run(Job(0, 0, params))
    assert tuple(outcome.outputs) == SIMULATORS["cheetah"].outputs
    assert not list(tmp_path.iterdir())


def test_without_mujoco_the_message_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "mujoco", None)
    with pytest.raises(EvaluatorError, match=r'pip install "gymnasium\[mujoco\]"'):
        locate(EvaluatorSpec(builtin="arm"))
    assert locate(EvaluatorSpec(builtin="pendulum"))
