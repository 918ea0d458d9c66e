"""`max_step`, from where each rig really is."""

import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from tests.toy import S, X, run, slope, toy

from msafeopt import Optimizer

CAPPED = {"s": {**S, "max_step": 0.05}, "x": {**X, "max_step": 0.08}}
STARTED = {"s": {**X, "start": 0.2, "max_step": 0.01}, "x": {**X, "start": 0.3, "max_step": 0.008}}
ENDS = ["tell", "tell", "tell", "cancel", "fail", "fail unset", "lose", "resume", "add"]


def within_a_step(study, first, second):
    return all(abs(first[k] - second[k]) <= p.max_step for k, p in study.parameters.items())


def resumed(optimizer, ended):
    again = Optimizer(optimizer.study)
    trials = optimizer.trials
    for id in [*ended, *(trial.id for trial in trials if trial.id not in ended)]:
        again.restore(trials[id])
    return again


@pytest.mark.parametrize("parameters", [CAPPED, STARTED])
@settings(max_examples=12, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(
    rigs=st.sampled_from([[None], ["a"], ["a", "b"]]),
    warm=st.booleans(),
    events=st.lists(st.tuples(st.integers(0, 1), st.sampled_from(ENDS)), min_size=20, max_size=30),
)
@example(
    ["a", "b"], False, [(0, "add"), (1, "fail unset"), (0, "lose"), (0, "fail unset"), (0, "tell")]
)
def test_it_holds_between_the_settings_that_each_rig_ran(parameters, rigs, warm, events):
    study = toy(parameters=parameters, budget=45, safety={"max_failures": 99})
    optimizer, ended, places, out = Optimizer(study), [], {}, {}
    if warm:
        for params in ({"s": 0.05, "x": 0.9}, {"s": 0.2, "x": 0.3}):
            ended.append(optimizer.add(params, slope(params)).id)
        places[rigs[0]] = params
    for number, end in events:
        for rig in rigs:
            out[rig] = out.get(rig) or optimizer.ask(worker=rig)
        rig = rigs[number % len(rigs)]
        if end == "add":
            ended.append(optimizer.add({"s": 0, "x": 1}, slope({"s": 0, "x": 1})).id)
        elif end == "resume":
            optimizer = resumed(optimizer, ended)
        elif trial := out.pop(rig):
            if end not in ("cancel", "fail unset"):
                assert within_a_step(study, places.get(rig, trial.params), trial.params)
                places[rig] = trial.params
            if end == "tell":
                ended.append(optimizer.tell(trial.id, slope(trial.params)).id)
            elif end.startswith("fail"):
                ended.append(optimizer.fail(trial.id, "no answer").id)
            else:
                optimizer.interrupt(trial.id, end)
    assert len(optimizer.trials) > 2 * warm


def test_cancelled_trials_do_not_walk_away_from_the_rig():
    optimizer = run(toy(parameters=CAPPED), count=4)
    place = optimizer.trials[-1].params
    for _ in range(6):
        trial = optimizer.interrupt(optimizer.ask().id, "cancelled")
        assert within_a_step(optimizer.study, place, trial.params)


def test_a_seed_out_of_reach_is_named():
    seeds = [{"s": 0.1, "x": 0.1}, {"s": 0.1, "x": 0.9}]
    optimizer = run(toy(parameters=CAPPED, safety={"seeds": seeds}), count=5)
    (warning,) = optimizer.warnings
    assert warning.startswith("Seed 2 has not been run: it is more than max_step")


def test_a_seed_is_reached_in_steps_where_those_are_certified():
    seeds = [{"s": 0.1, "x": 0.1}, {"s": 0.1, "x": 0.4}]
    safety = {"seeds": seeds, "lipschitz": {"g": {"slope": 2}}}
    optimizer = run(toy(parameters=CAPPED, safety=safety), count=5)
    assert optimizer.trials[-1].params == seeds[1]
    assert optimizer.warnings == []


def test_a_limit_that_nothing_nears_lets_every_level_of_a_cap_be_tried():
    parameters = {"s": {"values": [1, 2, 3], "safe_end": "low"}, "x": {"values": [10, 20]}}
    study = toy(parameters=parameters, constraints={"g": {"max": 1000}})
    assert len(run(study, lambda p: {"f": p["s"], "g": p["s"] + p["x"] / 10}).trials) == 6
