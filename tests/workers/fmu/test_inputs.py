"""What goes into an FMU beside the gains: ramps, files, a scenario's values and an excitation."""

from contextlib import closing

import numpy as np
import pytest
from scipy import signal
from tests.workers.studies import run_job, sines, with_options

from msafeopt import InputError
from msafeopt.study.evaluator import evaluator_spec, find_evaluator
from msafeopt_workers import Evaluator, Job

BOTH_INTERFACES = pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])
LOOP = {"setpoint": "u", "measured": "y", "added": "wiggle", "amplitude": 0.1}


def simulate(study, *jobs):
    with closing(Evaluator(evaluator_spec(study))) as evaluator:
        results = [run_job(evaluator, job) for job in jobs or [job_of()]]
    assert [outcome.error for outcome, _ in results] == [None] * len(results)
    return [series for _, series in results]


def job_of(**keys):
    return Job(0, 0, {"rate": 3.0}, **keys)


def assert_follows(series, input_at):
    even = np.linspace(0, 2, 8001)
    expected = signal.lsim(([3], [1, 3]), input_at(even), even)[1]
    assert series["y"] == pytest.approx(np.interp(series["time"], even, expected), abs=8e-3)


@BOTH_INTERFACES
def test_ramps_and_steps_follow_one_another(lag, interface):
    moves = [
        {"from": 0.5, "ramp": 1.5, "at": 0.1, "over": 0.2},
        {"ramp": 1, "at": 0.3, "over": 0.5},
        {"step": -1, "at": 1},
        {"ramp": 0, "at": 1.5, "over": 1},
    ]
    [series] = simulate(with_options(lag, interface=interface, inputs={"u": moves}))
    corners = [0.1, 0.3, 0.8, 0.9999, 1, 1.5, 2.5], [0.5, 1.5, 1, 1, -1, -1, 0]
    assert_follows(series, lambda time: np.interp(time, *corners))


@BOTH_INTERFACES
def test_an_input_follows_a_file_as_a_spreadsheet_saves_it(lag, interface, tmp_path):
    text = "Time [ms];Speed\r\n500;0\r\n510;2,5\r\n530;0\r\n1000;0\r\n1500;1\r\n"
    (file := tmp_path / "move.csv").write_text(text, encoding="utf-8-sig")
    inputs = {"u": {"file": str(file), "column": "speed"}}
    [series] = simulate(with_options(lag, interface=interface, inputs=inputs))
    corners = [0.5, 0.51, 0.53, 1, 1.5], [0, 2.5, 0, 0, 1]
    assert_follows(series, lambda time: np.interp(time, *corners))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,v\n0,1\n1,2\n", "'u'"),
        ("u\n1\n2\n5\n", "needs a column `time`"),
        ("time,u\n0,1\n2,2\n1,3\n", "goes back"),
        ("time,u\n0,1\n1,2\n2,fast\n3,1\n", "fast"),
    ],
)
def test_a_file_that_gives_no_input_is_refused(lag, tmp_path, text, message):
    (file := tmp_path / "move.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        find_evaluator(with_options(lag, inputs={"u": {"file": str(file)}}))


def test_a_scenario_sets_variables_and_options_for_its_trial_alone(lag):
    scenarios = {
        "far": {"goal": 1.5, "seconds": 2, "boost": 0.5},
        "near": {"goal": 1, "seconds": 1},
    }
    options = {"inputs": {"u": {"step": "$goal"}}, "stop_time": "$seconds"}
    study = with_options(lag.replace(scenarios=scenarios), names={"boost": "gain"}, **options)
    far, near = simulate(study, *(job_of(context=each) for each in scenarios.values()))
    assert (far["time"][-1], near["time"][-1]) == (2, 1)
    assert far["y"][-1] == pytest.approx(0.75 * (1 - np.exp(-6)), abs=2e-3)
    assert near["y"][-1] == pytest.approx(1 - np.exp(-3), abs=2e-3)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ({"gian": 2}, {}, r"scenario b: no option says \$gian, and .* did you mean 'gain'"),
        ({"u": 2}, {}, r"under `inputs` too; write \$u"),
        ({"slope": 2}, {}, "slope cannot be set"),
        ({"poles": 2.5}, {}, "scenario b: poles cannot be 2.5"),
        ({"fast": 2}, {"names": {"fast": "rate"}}, "rate and fast both set rate"),
        ({"goal": 2}, {"inputs": {"u": "$goal"}}, r"scenario a: there is no value 'goal'"),
        ({"gain": 1}, {}, "has the same values as a"),
        ({"gain": 2}, {"inputs": {"gain": {"ramp": 2, "over": 1}}}, "under `inputs` too"),
    ],
)
def test_a_value_that_would_go_nowhere_is_refused(lag, values, options, message):
    study = lag.replace(scenarios={"a": {"gain": 1}, "b": values})
    with pytest.raises(InputError, match=message):
        find_evaluator(with_options(study, **options))


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"gain": {"ramp": 2, "over": 1}}, "gain cannot ramp"),
        ({"u": {"ramp": 2}}, "a ramp such as"),
        ({"u": {"ramp": 2, "over": 0}}, "`over` a time above 0"),
        ({"u": [{"ramp": 2, "over": 1}, {"step": 0, "at": 0.5}]}, "after the end of any ramp"),
    ],
)
def test_a_ramp_that_cannot_be_is_refused(lag, inputs, message):
    with pytest.raises(InputError, match=message):
        find_evaluator(with_options(lag, inputs=inputs))


def test_both_ends_of_a_varied_constant_are_checked_and_only_in_the_simulator(drive):
    vary = {"loadInertia": {"low": 0.0001, "high": 0.1}}
    study = drive.replace(simulator={"evaluator": drive.evaluator.model_dump(), "vary": vary})
    find_evaluator(study)
    with pytest.raises(InputError, match=r"loadInertia cannot be 0\.0001: it must be at least"):
        find_evaluator(study.for_simulator())


@BOTH_INTERFACES
def test_an_excitation_is_added_to_its_input_and_comes_back_alone(lag, interface):
    study = with_options(
        lag.replace(loops={"lag": LOOP}), interface=interface, names={"wiggle": "u"}
    )
    job = job_of(multisines={"lag": sines(0.5, 1.8, size=0.5)})
    excited, plain = simulate(study, job, job_of(multisines={"lag": {}}))
    assert_follows(excited, lambda time: 1 + job.excitation("lag", time))
    assert excited["u"] == pytest.approx(1 + excited["wiggle"], abs=1e-9)
    assert excited["wiggle"].max() > 0.4
    assert_follows(plain, np.ones_like)
    assert not plain["wiggle"].any()


@pytest.mark.parametrize(
    ("added", "message"),
    [
        ("slope", "cannot take the excitation"),
        ("u", "as the excitation alone"),
        ("w", "no variable"),
    ],
)
def test_a_loop_that_cannot_be_excited_is_refused(lag, added, message):
    measures = lag.model_dump()["measures"] | {"error": {"iae": "y", "target": "u"}}
    loops = {"lag": {"command": "y", "added": added, "amplitude": 0.1}}
    with pytest.raises(InputError, match=message):
        find_evaluator(lag.replace(measures=measures, loops=loops))
