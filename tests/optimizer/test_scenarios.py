"""One setting for several scenarios, and a simulator that is searched first."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from tests.drive import drive, evaluate, loop_gain, true_margins, tuned

from msafeopt import InputError, Optimizer, RunError, Study, Trial
from msafeopt.optimizer.guides import guides
from msafeopt.safety import trodden
from msafeopt.safety.trust_region import step_of

LOADS = {"empty": {"load": 0.6}, "usual": {"load": 1.0}, "full": {"load": 1.6}}


def lift(**keys):
    gain = {"low": 0.1, "high": 30, "log": True, "start": 1}
    problem = {"objective": {"minimize": "cost"}, "constraints": {"peak": {"max": 1}}}
    parameters = {"a": gain, "b": gain}
    return Study(**{"parameters": parameters, **problem, "scenarios": LOADS, "budget": 60} | keys)


def hoist(params, trial):
    """Only the full load binds, near a = 4.7."""
    a, b, load = params["a"], params["b"], trial.context.get("load", 1)
    cost = load / a**0.7 + 0.2 * np.log(b / 2) ** 2 + 0.3
    return {"cost": cost, "peak": trial.context.get("gear", 1) * load * a / 8 + 0.03 * b}


@cache
def usual():
    return tuned(lift(), hoist)


def at_best(optimizer):
    return [trial for trial in optimizer.trials if trial.params == optimizer.best().params]


def test_the_recommendation_was_run_in_every_scenario_and_goes_near_the_limit_that_binds():
    optimizer = usual()
    assert {trial.scenario for trial in at_best(optimizer)} == set(LOADS)
    assert all(trial.safe and trial.context == LOADS[trial.scenario] for trial in optimizer.trials)
    assert optimizer.best().params["a"] > 3
    assert optimizer.binding_limit() == "peak"


def test_few_settings_are_run_in_every_scenario_and_scenarios_change_seldom():
    names = [trial.scenario for trial in usual().trials]
    assert sum(one != other for one, other in pairwise(names)) <= 12
    settings = {
        name: {str(t.params) for t in usual().trials if t.scenario == name} for name in LOADS
    }
    assert len(set.intersection(*settings.values())) < len(set.union(*settings.values())) / 4


def test_a_setting_is_certified_for_a_scenario_only_by_results_in_it():
    optimizer = Optimizer(lift())
    for a in np.geomspace(1, 6, 14):
        optimizer.add({"a": a, "b": 1}, {"cost": 1 / a, "peak": a / 14}, scenario="empty")
    optimizer.add({"a": 1, "b": 1}, {"cost": 1, "peak": 0.2}, scenario="full")
    setting = {"a": 6, "b": 1}
    assert optimizer.predict(setting, scenario="empty").safe
    assert not optimizer.predict(setting, scenario="full").safe
    assert not optimizer.predict(setting).safe
    assert optimizer.best() is None
    with pytest.raises(InputError, match="which scenario"):
        optimizer.add(setting, {"cost": 1, "peak": 0.2})


def test_a_scenario_that_binds_only_later_takes_the_lead():
    def bends(params, trial):
        """The full load looks the worst at the start."""
        peaks = {"empty": 0.1 + (params["a"] / 2.2) ** 2.5 / 2, "full": 0.4 + params["a"] / 20}
        outputs = hoist(params, trial)
        return outputs | {"peak": peaks.get(trial.scenario, outputs["peak"])}

    optimizer = tuned(lift(budget=70), bends)
    assert all(trial.safe for trial in optimizer.trials)
    assert {trial.scenario for trial in at_best(optimizer)} == set(LOADS)
    assert 1.6 < optimizer.best().params["a"] < 2.8


@pytest.mark.parametrize("count", [2, 14, 17, 40])
def test_a_replay_goes_on_in_the_same_scenario(count):
    optimizer, trials = Optimizer(lift()), usual().trials
    for trial in trials[:count]:
        optimizer.restore(trial)
    trial = optimizer.ask()
    assert (trial.scenario, trial.params) == (trials[count].scenario, trials[count].params)


def test_scenarios_under_a_cap_end_on_a_setting_that_each_has_run():
    parameters = {"a": {"low": 0.1, "high": 8, "safe_end": "low"}, "b": {"low": 0.5, "high": 4}}
    optimizer = tuned(lift(parameters=parameters), hoist)
    assert all(trial.safe for trial in optimizer.trials)
    assert {trial.scenario for trial in at_best(optimizer)} == set(LOADS)
    assert optimizer.best().params["a"] > 2


def test_the_bold_search_favours_settings_that_hold_in_the_worst_plant():
    vary, found = {"gear": {"low": 0.5, "high": 1.5}}, []
    for seed in range(6):
        optimizer = tuned(lift(simulator={"vary": vary}, seed=seed).for_simulator(), hoist)
        assert all(0.5 <= trial.context["gear"] <= 1.5 for trial in optimizer.trials)
        assert len({str(trial.params) for trial in optimizer.trials}) > len(optimizer.trials) / 10
        found.append(optimizer.best().params["a"])
    # In the nominal plant it could be 4.7, and so it could in the worst with a light load.
    assert max(found) < 3.4
    assert np.median(found) > 2.3


def test_a_simulators_study_goes_on_after_any_of_its_runs_was_lost():
    study = lift(simulator={"vary": {"gear": {"low": 0.5, "high": 1.5}}, "budget": 70})
    optimizer, ended = Optimizer(study := study.for_simulator()), []
    while trial := optimizer.ask():
        if trial.id % 3:
            ended.append(optimizer.tell(trial.id, hoist(trial.params, trial)))
        else:
            optimizer.interrupt(trial.id, "killed")
    replayed = Optimizer(study)
    for trial in [*ended, *(each for each in optimizer.trials if each.state == "interrupted")]:
        replayed.restore(trial)
    assert optimizer.stop.kind in ("budget", "converged")
    assert optimizer.best().params == replayed.best().params != study.start
    assert len({(str(g.params), g.scenario) for g in guides(study, ended)}) == len(
        guides(study, ended)
    )


def test_a_simulator_that_is_badly_wrong_breaks_no_limit():
    def rosy(params, trial):
        return hoist({"a": params["a"], "b": 4 / params["b"]}, trial) | {"peak": 0.01 * params["b"]}

    optimizer = tuned(lift(), hoist, simulator=rosy)
    assert all(trial.safe for trial in optimizer.trials)
    assert len(optimizer.trials) == 60
    assert optimizer.best().params["a"] > 1.5


def test_a_simulator_that_only_crashes_is_named():
    with pytest.raises(RunError, match="ZeroDivisionError"):
        Optimizer(lift(), simulator=lambda params, trial: 1 / 0).ask()


def loaded_drive(**keys):
    loads = {"light": {"inertia": 0.012}, "heavy": {"inertia": 0.03}}
    return drive(scenarios=loads, simulator={"budget": 120}, budget=36, **keys)


@cache
def with_loops():
    return tuned(loaded_drive(), simulator=lambda params, trial: evaluate(params, trial, delay=1))


def test_loops_scenarios_and_a_simulator_that_lacks_the_delay_give_a_margin_under_each_load():
    optimizer = with_loops()
    study, loads = optimizer.study, optimizer.study.scenarios
    assert all(trial.safe for trial in optimizer.trials)
    measured = {trial.scenario for trial in at_best(optimizer) if trial.loops}
    assert measured == set(loads)
    assert all(true_margins(optimizer.best().params, **rig)[2] < 2.05 for rig in loads.values())

    def cost(params):
        logs = (evaluate(params, Trial(0, params), **rig) for rig in loads.values())
        return sum(np.abs(log["miss"][log["time"] <= 0.9]).sum() for log in logs)

    grid = [
        {"kp": kp, "ki": ki} for kp in np.linspace(0.3, 1, 15) for ki in np.geomspace(0.3, 20, 9)
    ]
    distances = [[np.abs(1 + loop_gain(p, **rig)).min() for rig in loads.values()] for p in grid]
    least = min(cost(p) for p, each in zip(grid, distances, strict=True) if min(each) >= 0.5)
    start = cost(study.start)
    assert np.log(start / cost(optimizer.best().params)) > 0.8 * np.log(start / least)
    # The one that follows leaps farther than any trust region allows.
    assert max(step.length for trial in optimizer.trials if (step := step_of(trial))) > 1.1


def resumed(before, count, **keys):
    optimizer = Optimizer(loaded_drive(**keys), fed=True)
    priors = (guide for prior in before._priors.values() for guide in prior.trials)
    for guide in sorted(priors, key=lambda guide: guide.id):
        optimizer.restore_prior(guide, before.prior_responses.of(guide.id))
    for trial in before.trials[:count]:
        optimizer.restore(trial, before.responses.of(trial.id))
    return optimizer


@pytest.mark.parametrize("safety", [{}, {"step": 0.05}, {"beta": 12}])
def test_the_leap_of_a_scenario_that_follows_another_heeds_the_safety_keys(safety):
    leap = max(filter(step_of, with_loops().trials), key=lambda trial: step_of(trial).length)
    optimizer = resumed(with_loops(), leap.id, safety=safety)
    trial = optimizer.ask()
    assert ((trial.scenario, trial.params) == (leap.scenario, leap.params)) == (not safety)


def test_no_leap_passes_over_a_result_of_the_scenarios_own():
    leap = max(filter(step_of, with_loops().trials), key=lambda trial: step_of(trial).length)
    optimizer = resumed(with_loops(), leap.id)

    def ends():
        [own] = [each for each in optimizer._reviewed().scenarios if each.name == leap.scenario]
        safe_set, target = own.planner.safe_set(), own.space.point(leap.params)
        others = [each.planner.safe_set().known for each in optimizer._state.scenarios]
        return [
            other.evidence.trials[row].params
            for other in others
            for row in trodden.certified(safe_set, other, target)
        ]

    assert leap.params in ends()
    near = {name: 0.95 * value for name, value in leap.params.items()}
    optimizer.add(near, evaluate(near, leap), scenario=leap.scenario)
    assert leap.params not in ends()


def test_the_doubt_in_one_scenarios_start_loosens_no_other_scenarios_limit():
    def loud(params, trial):
        log = evaluate(params, trial)
        if trial.scenario == "late":
            log["torque"] += 0.2 * np.random.default_rng(trial.seed).normal(size=len(log["time"]))
        return log

    rigs = {"quick": {"delay": 5}, "late": {"delay": 34}}
    optimizer = tuned(drive(scenarios=rigs), loud, count=4)
    quick, late = (s.planner.safe_set().known.most_sensitivity for s in optimizer._state.scenarios)
    truth = true_margins(optimizer.study.start, **rigs["late"])[2]
    assert 2 < quick["speed"] < truth < late["speed"]


def test_a_loop_that_noise_hid_on_a_walk_is_measured_again():
    last = max(trial.id for trial in at_best(with_loops()) if trial.excited)
    optimizer = resumed(with_loops(), last)
    twin = optimizer.ask()
    log = evaluate(twin.params, twin)
    log["torque"] += np.random.default_rng(0).uniform(-2, 2, len(log["time"]))
    assert "noise" in optimizer.tell(twin.id, log).reason
    again = optimizer.ask()
    assert (again.twin_of, again.excited) == (twin.twin_of, True)
