"""One series of responses gets one series of verdicts, however it comes in."""

import base64
import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from tests.logs import write_csv
from tests.signals.rigs import TIME, servo, servo_study, stuck, swing, with_noise, wrapped
from tests.steps import loop

from msafeopt import Optimizer, Trial, journal, load_optimizer
from msafeopt.journal.recorder import record
from msafeopt.journal.replay import replay
from msafeopt.study.evaluator import evaluator_spec, pickled_safety_test, sample_limits
from msafeopt_workers import Evaluator, Job
from msafeopt_workers.ros2.bridge.limits import LimitsDuring

MEASURES = {
    "error": {"iae": "angle", "target": 175},
    "over": {"overshoot": "angle", "target": 175, "percent": True},
    "fastest": {"peak": "speed"},
}
LIMITS = {"over": {"max": 10}, "fastest": {"max": 9}}
KEYS = {"measures": MEASURES, "constraints": LIMITS, "safety": {"max_failures": 9}}


def turned(seed, kd=1.5):
    log = with_noise(servo(8, kd, samples=300), np.random.default_rng(seed))
    return {
        "time": log["time"],
        "angle": wrapped(100 + 75 * log["angle"], 360, -180),
        "speed": log["speed"],
    }


def stale(log):
    return log | {"angle": np.append(0, log["angle"][1:])}


STORY = [
    ({name: values[:90] for name, values in turned(0).items()}, None, "cut short"),
    (turned(1), True, None),
    (stale(turned(2)), True, None),
    (stuck(turned(3), ["speed"], 0, at=0), None, "frozen"),
    (turned(1), None, "the same recording as in trial 1"),
    (turned(5) | {"speed": turned(5)["speed"].clip(-2, 2)}, None, "clipped"),
    (stale(turned(6, kd=0.7)), False, None),
]


def added(study, folder):
    optimizer = Optimizer(study)
    for id, (log, *_) in enumerate(STORY):
        optimizer.add(setting(id), log)
    return optimizer.trials


def setting(id):
    return {"kp": 8 + id / 10, "kd": 1}


def handed_out(optimizer, id):
    """Whatever the search would have chosen."""
    trial = Trial(id, setting(id))
    optimizer.restore(trial)
    return trial


def told(study, folder):
    optimizer = Optimizer(study)
    for id, (log, *_) in enumerate(STORY):
        optimizer.tell(handed_out(optimizer, id).id, log)
    return optimizer.trials


def evaluated(study, folder, returning=lambda log, path: log):
    """The study is resumed for each trial."""
    for id, (log, *_) in enumerate(STORY):
        spec = evaluator_spec(
            study.evaluated_by(lambda _, log=log: returning(log, folder / "a.csv"))
        )
        with record(study, folder / "run", manual=True) as recorder:
            recorder.trials[id] = handed_out(recorder.optimizer, id)
            recorder.take(id, Evaluator(spec).run(Job(id, 0, setting(id))))
    history = journal.read(folder / "run")
    assert [t.safe for t in replay(history).trials] == [t.safe for t in history.trials]
    return history.trials


def logged(study, folder):
    return evaluated(study, folder, lambda log, path: write_csv(path, log))


def warm_started(study, folder):
    """From a study that only kept the series."""
    plain = study.replace(measures={}, constraints={"heat": {"max": 1}})
    evaluated(plain, folder, lambda log, path: log | {"error": 1, "heat": 0})
    return load_optimizer(study.replace(warm_start=str(folder / "run"))).trials


@pytest.mark.parametrize("way", [added, told, evaluated, logged, warm_started])
def test_each_way_in_gives_the_same_verdicts(way, tmp_path):
    trials = way(servo_study(**KEYS), tmp_path)
    assert [trial.safe for trial in trials] == [safe for _, safe, _ in STORY]
    for trial, (_, _, cause) in zip(trials, STORY, strict=True):
        assert cause in trial.reason if cause else trial.reason is None


def test_a_ros_worker_keeps_only_the_gains_that_the_judge_calls_safe():
    is_safe = pickle.loads(base64.b64decode(pickled_safety_test(servo_study(**KEYS))))
    story = STORY[1:]  # Only later trials show the first to be cut short.
    kept = [is_safe(log, Job(id, 0, setting(id))) for id, (log, *_) in enumerate(story)]
    assert kept == [safe is True for _, safe, _ in story]


def test_a_ros_worker_does_not_take_a_shorter_scenario_for_a_response_that_is_cut_short():
    study = servo_study(**KEYS, scenarios={"long": {"seconds": 2}, "short": {"seconds": 1}})
    is_safe = pickle.loads(base64.b64decode(pickled_safety_test(study)))

    def kept(id, scenario, samples):
        log = {name: series[:samples] for name, series in turned(id).items()}
        return is_safe(log, Job(id, 0, setting(id), scenario=scenario))

    assert kept(0, "long", 300)
    assert kept(1, "short", 150)
    assert not kept(2, "long", 150)


@pytest.mark.parametrize(("first", "last"), [(100, 175), (170, 190), (200, 210)])
def test_the_watch_on_a_ros_signal_is_not_tripped_by_a_wrap_or_a_first_zero(first, last):
    goal = wrapped(last, 360, -180)
    measures = {"cost": {"peak": "joints[1]", "target": goal}}
    study = loop(measures=measures, constraints={"cost": {"max": last - first + 1}})
    heading = np.append(0, wrapped(first + (last - first) * swing(TIME), 360, -180)[1:])
    joints = np.column_stack([900 + TIME, heading])
    signal = SimpleNamespace(times=TIME.tolist(), values=joints.tolist())
    LimitsDuring(list(sample_limits(study)), {"joints": signal}).check()
    assert Optimizer(study).add({"kp": 4}, {"t": TIME, "joints": joints}).safe
