import functools
import re
import zipfile
from contextlib import closing

import numpy as np
import pytest
from fmpy import fmi3
from scipy import signal
from tests.workers.studies import measured, run_trial, with_options

import msafeopt
from msafeopt import InputError
from msafeopt.cluster.bundle import pack
from msafeopt.compare import compare
from msafeopt.study.evaluator import evaluator_spec, find_evaluator
from msafeopt_workers import Evaluator, EvaluatorError, Job, Supervisor
from msafeopt_workers.fmu import model

BOTH_INTERFACES = pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])
GAINS = {"kp": 3.0, "ki": 1.0, "kd": 0.4}


def simulate(study, **params):
    with closing(Evaluator(evaluator_spec(study))) as evaluator:
        return run_trial(evaluator, **params)


def drive_by_scipy(clock, kp, ki, kd, load=0.04):
    """The load's angle, from the equations of Drive.mo, with the example's inputs."""
    angle, speed, motor_angle, motor_speed, integral, torque, target, disturbance = np.eye(8)
    shaft = 30 * (motor_angle - angle) + 0.1 * (motor_speed - speed)
    control = kp * (target - motor_angle) + ki * integral - kd * motor_speed
    rates = np.array(
        [
            speed,
            (shaft - 0.1 * speed + disturbance) / load,
            motor_speed,
            (torque - shaft) / 0.01,
            target - motor_angle,
            (control - torque) / 0.01,
        ]
    )
    even = np.linspace(0, 2, 2001)
    inputs = np.column_stack([np.ones(2001), np.where(even >= 1, -0.5, 0)])
    system = rates[:, :6], rates[:, 6:], angle[:6], [[0, 0]]
    return np.interp(clock, even, signal.lsim(system, inputs, even, interp=False)[1])


def rewritten(study, keep=str, change=lambda content: content):
    """The study, with its FMU's files changed, and renamed by `keep` or left out for None."""
    with (
        zipfile.ZipFile(study.folder / "Drive.fmu") as old,
        zipfile.ZipFile(study.folder / "Other.fmu", "w") as new,
    ):
        for name in filter(keep, old.namelist()):
            new.writestr(keep(name), change(old.read(name)))
    return with_options(study, file="Other.fmu")


@BOTH_INTERFACES
def test_version_2_follows_the_models_equations(drive, interface):
    study = with_options(drive, interface=interface, start_values={"loadInertia": 0.05})
    outcome, series = simulate(study, **GAINS)
    assert outcome.error is None
    assert series["time"][[0, -1]] == pytest.approx([0, 2])
    # OpenModelica's co-simulation takes Euler steps.
    tolerance = 5e-3 if interface == "co-simulation" else 5e-4
    expected = drive_by_scipy(series["time"], **GAINS, load=0.05)
    assert series["angle"] == pytest.approx(expected, abs=tolerance)
    error = np.trapezoid(abs(1 - expected), series["time"])
    assert measured(study, series).outputs["error"] == pytest.approx(error, abs=tolerance)


@BOTH_INTERFACES
def test_version_3_follows_each_step_of_an_input(lag, interface):
    steps = [{"from": 0.5, "step": 1.0, "at": 0.4}, {"step": -1.0, "at": 1.2}]
    study = with_options(lag, interface=interface, inputs={"u": steps})
    _, series = simulate(study, rate=3.0)
    since = np.clip(series["time"][:, None] - [0, 0.4, 1.2], 0, None)
    assert series["y"] == pytest.approx((1 - np.exp(-3 * since)) @ [0.5, 0.5, -2], abs=5e-3)


@BOTH_INTERFACES
def test_a_tunable_parameter_steps(lag, interface):
    inputs = {"u": 1.0, "gain": {"step": 0.5, "at": 1.0}}
    _, series = simulate(with_options(lag, interface=interface, inputs=inputs), rate=3.0)
    since = np.clip(series["time"][:, None] - [0, 1], 0, None)
    assert series["y"] == pytest.approx((1 - np.exp(-3 * since)) @ [1, -0.5], abs=5e-3)


def noting(calls, method):
    @functools.wraps(method)
    def noted(*arguments):
        calls.append(method.__name__)
        return method(*arguments)

    return noted


def test_a_tunable_parameter_is_set_only_at_events(lag, monkeypatch):
    """The standard forbids it while the solver runs, which few FMUs forgive."""
    calls = []
    for name in ("enterEventMode", "enterContinuousTimeMode", "fmi3SetFloat64"):
        monkeypatch.setattr(fmi3.FMU3Model, name, noting(calls, getattr(fmi3.FMU3Model, name)))
    inputs = {"gain": {"step": 0.5, "at": 1.0}}
    simulate(with_options(lag, interface="model-exchange", inputs=inputs), rate=3.0)
    after_start = calls[calls.index("enterContinuousTimeMode") + 1 :]
    assert after_start == ["enterEventMode", "fmi3SetFloat64", "enterContinuousTimeMode"]


@BOTH_INTERFACES
def test_a_pulse_between_two_samples_has_its_effect(lag, interface):
    pulse = [{"step": 100, "at": 0.51}, {"step": 0, "at": 0.52}]
    study = with_options(lag, interface=interface, inputs={"u": pulse}, step_size=0.1)
    assert simulate(study, rate=3.0)[1]["y"].max() == pytest.approx(2.96, rel=0.02)


def test_a_pulse_that_a_fixed_step_would_miss_is_refused(drive):
    flag = b'canHandleVariableCommunicationStepSize="true"'
    study = rewritten(drive, change=lambda content: content.replace(flag, b""))
    pulse = [{"step": 1, "at": 0.5101}, {"step": 0, "at": 0.5102}]
    with pytest.raises(InputError, match="target steps twice within one step"):
        find_evaluator(with_options(study, inputs={"target": pulse}))


def test_a_peak_between_two_samples_is_found_at_the_solvers_steps(drive):
    study = with_options(drive, interface="model-exchange")
    fine, coarse = (simulate(with_options(study, step_size=h), **GAINS)[1] for h in (0.001, 0.5))
    for name in ("torque", "angle"):
        assert coarse[name].max() == pytest.approx(fine[name].max(), rel=0.005)


@pytest.mark.parametrize("step", [0.1, 0.25, 0.5])
def test_a_peak_between_two_steps_of_a_co_simulation_is_found_with_shorter_ones(lag, step):
    study = with_options(lag, step_size=step, names={"y": "bump"})
    assert simulate(study, rate=3.0)[1]["y"].max() == pytest.approx(1, rel=0.005)


@pytest.mark.parametrize(
    ("interface", "function", "needed"),
    [
        ("co-simulation", "fmi2GetDirectionalDerivative", False),
        ("model-exchange", "fmi2GetNominalsOfContinuousStates", False),
        ("co-simulation", "fmi2DoStep", True),
    ],
)
def test_a_function_may_be_missing_until_it_is_needed(drive, interface, function, needed):
    name = f"\0{function}\0".encode()
    study = rewritten(drive, change=lambda content: content.replace(name, name.upper()))
    error = simulate(with_options(study, interface=interface), **GAINS)[0].error
    assert f"lacks the function {function}" in error if needed else error is None


def test_entries_of_arrays_and_items_of_enumerations_can_be_named(lag):
    study = lag.replace(
        parameters={"weights[1]": {"low": 1, "high": 9, "start": 2}},
        measures={"error": {"rms": "weighted[0]"}, "top": {"max": "weighted[1]"}},
    )
    _, series = simulate(with_options(study, start_values={"mode": "reverse"}), **{"weights[1]": 7})
    assert series["weighted[0]"][-1] == pytest.approx(np.exp(-2) - 1, abs=0.01)
    assert series["weighted[1]"] == pytest.approx(7 * series["weighted[0]"])
    mistakes = {
        "one of 'forward' (1), 'reverse' (2)": {"mode": 3},
        "needs a flat list of 2": {"weights": [1]},
        "from weights[0] to weights[1]": {"weights[2]": 1},
    }
    for message, values in mistakes.items():
        with pytest.raises(InputError, match=re.escape(message)):
            find_evaluator(with_options(lag, start_values=values))


def test_an_fmu_that_is_too_large_once_unpacked_is_refused(drive, monkeypatch):
    monkeypatch.setattr(model, "MAX_UNPACKED_BYTES", (drive.folder / "Drive.fmu").stat().st_size)
    with pytest.raises(InputError, match="it unpacks to"):
        find_evaluator(drive)


def test_a_trial_inherits_nothing_from_the_one_before(drive):
    with closing(Evaluator(evaluator_spec(drive))) as evaluator:
        first, other, again = (run_trial(evaluator, **GAINS | {"kp": kp})[0] for kp in (3, 9, 3))
    assert first.series == again.series != other.series


def test_the_study_may_have_its_own_names_and_read_inner_variables(drive):
    study = with_options(drive, names={"gain": "kp", "shaft": "shaftTorque"}).replace(
        parameters={"gain": {"low": 1, "high": 9, "start": 2}},
        measures={"effort": {"peak": "shaft"}, "error": {"rms": "motorSpeed"}},
        constraints={"effort": {"max": 10}},
    )
    gentle, firm = (measured(study, simulate(study, gain=gain)[1]).outputs for gain in (1, 8))
    assert 0 < 2 * gentle["effort"] < firm["effort"]


def test_a_variable_reads_as_its_last_value_and_under_a_limit_as_its_worst(drive):
    _, series = simulate(drive, **GAINS)
    torque = series["torque"]
    for limit, worst in (({"max": 9}, torque.max()), ({"min": -1, "max": 9}, torque.min())):
        plain = {"objective": {"maximize": "angle"}, "constraints": {"torque": limit}}
        outcome, _ = simulate(drive.replace(measures={}, **plain), **GAINS)
        assert outcome.outputs == {"angle": series["angle"][-1], "torque": worst}


@BOTH_INTERFACES
def test_a_model_that_runs_away_has_diverged_and_broken_its_limit(drive, interface):
    study = with_options(drive, interface=interface)
    with Supervisor(evaluator_spec(study)) as supervisor:
        outcome, series = run_trial(supervisor, kp=500.0, ki=1.0, kd=0.1)
        assert run_trial(supervisor, **GAINS)[0].error is None
    assert "the simulation diverged" in outcome.error
    assert measured(study, series).safe is False


@pytest.mark.parametrize(
    ("interface", "fault", "message"),
    [
        ("co-simulation", "nan_at", "diverged at 0.5"),
        ("model-exchange", "nan_at", "diverged after 0."),
        ("co-simulation", "quit_at", "ended the simulation at 0.5"),
        ("co-simulation", "overwritten", "the FMU replaced that with 1"),
    ],
)
def test_a_simulation_that_goes_wrong_is_no_calm_reading(lag, interface, fault, message):
    study = with_options(lag, interface=interface, start_values={fault: 0.5})
    assert message in simulate(study, rate=2.0)[0].error


def test_a_fatal_error_spoils_no_later_trial(lag):
    with Supervisor(evaluator_spec(with_options(lag, step_size=0.1))) as supervisor:
        for _ in range(10):
            error = run_trial(supervisor, rate=2.0, fail_at=0.55)[0].error
            assert "diverged after 0.6 s: fmi3DoStep failed with status 4 (fatal)" in error
            assert run_trial(supervisor, rate=2.0)[0].error is None


def test_whole_numbers_and_flags_keep_their_types(lag):
    flags = {"inverted": {"values": [False, True], "start": False}}
    whole = {"poles": {"low": 1, "high": 4, "integer": True, "start": 1}}
    study = lag.replace(parameters=flags | whole)
    assert "FMI 3.0" in find_evaluator(study)
    assert simulate(study, inverted=True, poles=2)[1]["y"][-1] < -0.8
    with pytest.raises(InputError, match=r"poles cannot be 1\.5: it must be a whole number"):
        find_evaluator(lag.replace(parameters={"poles": {"low": 1, "high": 4, "start": 1}}))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"file": "Drivee.fmu"}, "did you mean 'Drive.fmu'"),
        ({"file": "study.yaml"}, "cannot be read as an FMU"),
        ({"stoptime": 1}, "did you mean 'stop_time'"),
        ({"step_size": 1e-9}, "choose a step_size"),
        ({"names": {"kp": "Kp"}}, "no variable 'Kp'; did you mean 'kp'"),
        ({"names": {"angle": "motorAngel"}}, "did you mean 'motorAngle' or"),
        ({"names": {"kpp": "kp"}}, "names.kpp is no parameter"),
        ({"names": {"kp": "ki"}}, "kp and ki both set ki"),
        ({"names": {"kp": "totalInertia"}}, "cannot be set: the FMU calculates it from other"),
        ({"names": {"kp": "shaftTorque"}}, "shaftTorque cannot be set: the FMU calculates it"),
        ({"start_values": {"loadInertia": 0}}, "must be at least 0.001"),
        ({"start_values": {"kp": 1}}, "kp may be in only one of"),
        ({"inputs": {"stiffness": 1}}, "stiffness is no input"),
        ({"inputs": {"target": "high"}}, "must be a number"),
        ({"inputs": {"target": {"to": 1}}}, "a step such as"),
        ({"inputs": {"target": {"step": 1, "at": 2}}}, "times from 0 up to 2"),
        ({"inputs": {"target": [{"step": 1, "at": 1}, {"step": 0}]}}, "in the order"),
    ],
)
def test_a_mistake_is_named_before_any_trial(drive, options, message):
    with pytest.raises(InputError, match=message):
        find_evaluator(with_options(drive, **options))


def test_an_fmu_for_another_platform_says_what_it_has_and_may_still_go_to_a_cluster(drive):
    study = rewritten(drive, lambda name: name.replace("linux64", "win64"))
    with pytest.raises(InputError, match=r"has binaries for win64.*`fmpy compile Other\.fmu`"):
        find_evaluator(study)
    assert "workers' machines" in find_evaluator(study, on_cluster=True)
    with pytest.raises(EvaluatorError, match="has binaries for win64"):
        Evaluator(evaluator_spec(study))


def test_a_binary_that_cannot_be_loaded_is_no_diverged_trial(drive):
    swapped = {"binaries/linux64/Drive.so": None, "sources/Drive.c": "binaries/linux64/Drive.so"}
    with pytest.raises(EvaluatorError, match=r"Other\.fmu could not be loaded"):
        Evaluator(evaluator_spec(rewritten(drive, lambda name: swapped.get(name, name))))


@pytest.mark.usefixtures("shared_ray")
def test_the_example_is_tuned_on_two_workers(drive, tmp_path):
    result = msafeopt.run(
        drive.replace(budget=10, tracking={"enabled": False}), out=tmp_path / "out"
    )
    trials = list(result.trials)
    assert [trial.state for trial in trials] == ["completed"] * 10
    assert result.best.outputs["error"] < trials[0].outputs["error"]


@pytest.mark.usefixtures("shared_ray")
def test_an_fmu_above_the_studys_folder_travels_to_another_node(drive):
    (drive.folder / "studies").mkdir()
    path = (drive.folder / "study.yaml").rename(drive.folder / "studies/study.yaml")
    spec = evaluator_spec(msafeopt.Study.load(path, ["evaluator.options.file=../Drive.fmu"]))
    copy = pack(spec, ()).unpack()
    (drive.folder / "Drive.fmu").unlink()
    with closing(Evaluator(type(spec)(**vars(spec) | {"folder": copy.folder}))) as evaluator:
        assert evaluator.run(Job(0, 0, GAINS, multisines={"motor": {}})).error is None
    assert copy.remove() is None


def test_an_fmu_is_compared_without_asking_whether_it_is_a_rig(lag, tmp_path):
    def before_any_run(notice):
        raise KeyboardInterrupt

    asked, variants = [], {"only": lag.replace(tracking={"enabled": False})}
    outcome = compare(variants, 1, tmp_path, confirm=asked.append, on_notice=before_any_run)
    assert (asked, outcome.status) == ([], "interrupted")
