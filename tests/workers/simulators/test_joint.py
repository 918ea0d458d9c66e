from pathlib import Path

import numpy as np
import pytest
from scipy import signal
from tests.workers.studies import tuned

from msafeopt import InputError, Optimizer, Study
from msafeopt.scoring.landscape import Landscape
from msafeopt.scoring.scorer import score
from msafeopt.study.evaluator import evaluator_spec, find_evaluator
from msafeopt_workers import Evaluator, Job
from msafeopt_workers.series import decode
from msafeopt_workers.simulators import SIMULATORS, joint

STUDY = Study.load(Path(__file__).parents[3] / "configs" / "joint.yaml")


def keeps_limits(params):
    outputs = joint.joint(params)
    return all(limit.margin(outputs[name]) >= 0 for name, limit in STUDY.constraints.items())


def test_the_start_is_safe_and_timid():
    best = {"kp": 420, "ki": 410, "kd": 48}
    assert keeps_limits(STUDY.start)
    assert keeps_limits(best)
    assert 2.5 < joint.joint(STUDY.start)["error"] / joint.joint(best)["error"] < 3


def first_result(study):
    optimizer = Optimizer(study)
    trial = optimizer.ask()
    outcome = Evaluator(evaluator_spec(study)).run(trial.job)
    series = {name: decode(text) for name, text in outcome.series.items()}
    return optimizer.tell(trial.id, outcome.outputs | series), series


def test_a_study_without_measures_reads_the_same_numbers():
    measured, _ = first_result(STUDY)
    plain, _ = first_result(STUDY.replace(measures={}, loops={}))
    assert (measured.from_series, plain.from_series) == (True, False)
    for name in STUDY.outputs:
        assert measured.outputs[name] == pytest.approx(plain.outputs[name], rel=0.01, abs=0.01)


@pytest.mark.parametrize(
    ("noise", "measures", "expected"),
    [(0.5, STUDY.measures, 0.5), ({"gear_torque": 2}, STUDY.measures, 2), (0.5, {}, 0)],
)
def test_noise_reaches_the_series_that_measures_read(noise, measures, expected):
    evaluator = {"builtin": "joint", "options": {"noise": noise}}
    _, series = first_result(STUDY.replace(evaluator=evaluator, measures=measures, loops={}))
    added = series["gear_torque"] - joint.respond(STUDY.start).torques
    assert added.std() == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("name", STUDY.parameters)
@pytest.mark.parametrize("end", ["low", "high"])
def test_no_gain_has_a_safe_end(name, end):
    rash = {"kp": 900, "ki": 4000, "kd": 2}
    assert not keeps_limits(rash | {name: getattr(STUDY.parameters[name], end)})


def test_unsaturated_the_response_is_that_of_the_loops_transfer_function():
    s = np.polynomial.Polynomial([0, 1])
    kp, ki, kd = STUDY.start.values()
    gear = joint.STIFFNESS + joint.GEAR_DAMPING * s
    link = joint.LINK_INERTIA * s**2 + gear
    plant = (joint.MOTOR_INERTIA * s**2 + joint.FRICTION * s + gear) * link - gear**2
    early, late = 1 - joint.DELAY / 2 * s, (1 + joint.DELAY / 2 * s) * (1 + joint.LAG * s)
    forward = early * (kp * s + ki) * gear
    loop = late * s * plant + forward + early * kd * s**2 * link
    times = np.arange(0, joint.LOAD_TIME, joint.DT)
    _, expected = signal.step((forward.coef[::-1], loop.coef[::-1]), T=times)
    angles = np.array([0, *joint.respond(STUDY.start).angles])[: len(times)]
    assert angles / joint.TARGET == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("name", SIMULATORS["joint"].constants)
def test_a_scenario_sets_a_constant(name):
    own = getattr(joint, name.upper())
    study = STUDY.replace(scenarios={"same": {name: own}, "other": {name: 2 * own}})
    evaluator = Evaluator(evaluator_spec(study))
    jobs = (Job(0, 0, STUDY.start, values) for values in study.scenarios.values())
    same, other = (evaluator.run(job).outputs["error"] for job in jobs)
    assert same == joint.joint(STUDY.start)["error"] != other


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"scenarios": {"a": {"load": 1}, "b": {"lod": 2}}}, "scenario b: .* did you mean 'load'"),
        ({"scenarios": {"a": {"load": 1}, "b": {"load": "much"}}}, "load must be a number"),
        ({"loops": {"a": {"command": "u", "added": "w", "amplitude": 1}}}, "joint has one loop"),
    ],
)
def test_what_the_joint_would_ignore_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        find_evaluator(STUDY.replace(**keys))


def test_a_noisy_twin_is_scored_by_the_plain_objective_and_its_own_limits():
    evaluator = {"builtin": "joint", "options": {"noise": {"past_target": 0.1}}}
    limits = STUDY.model_dump()["constraints"] | {"position.phase_margin": {"min": 30}}
    study = STUDY.replace(evaluator=evaluator, constraints=limits, budget=3, known_optimum=0)
    trials = tuned(study, Evaluator(evaluator_spec(study)))
    twin = next(trial for trial in trials if trial.excited)
    excited = joint.joint(twin.params, lambda time: twin.excitation("position", time))
    assert Landscape.of(study).outputs(twin)["torque"] == pytest.approx(excited["torque"])
    last = score(study, trials)[-1]
    assert last["true_violations"] == 0
    assert last["mean_regret"] == pytest.approx(joint.joint(STUDY.start)["error"], rel=0.01)
