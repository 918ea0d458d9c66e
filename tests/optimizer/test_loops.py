"""The search, where a loop is measured."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from tests.drive import LOOP, drive, evaluate, true_margins, tuned

from msafeopt import Optimizer
from msafeopt.safety.loops import stability


@cache
def usual():
    return tuned(drive())


def plain_error(params):
    optimizer = Optimizer(drive(loops={}))
    trial = optimizer.ask()
    return optimizer.add(params, evaluate(params, trial)).outputs["error"]


def test_the_start_is_run_plain_and_measured_before_anything_moves():
    first, second, *_ = usual().trials
    assert not first.excited
    assert first.excitation("speed", 0.5) == 0
    assert second.excited
    assert (second.params, second.repeat_of) == (first.params, first.id)


def test_the_search_goes_up_to_the_usual_sensitivity_and_recommends_what_it_measured():
    optimizer = usual()
    best, start = optimizer.best(), optimizer.trials[0]
    assert best.outputs["error"] < start.outputs["error"] / 4
    assert 1.5 < true_margins(best.params)[2] <= best.outputs["speed.sensitivity"] * 1.02 <= 2.04
    assert optimizer.binding_limit() == "speed.sensitivity"
    assert all(trial.safe for trial in optimizer.trials)
    assert min(true_margins(trial.params)[0] for trial in optimizer.trials) > 1.3


def test_not_every_setting_is_excited_and_none_has_its_objective_distorted():
    excited = [trial for trial in usual().trials if trial.excited]
    assert 2 < len(excited) < 13
    for trial in excited:
        assert trial.outputs["error"] == pytest.approx(plain_error(trial.params), rel=0.1)


def test_a_step_past_instability_is_not_certified():
    optimizer = usual()
    best = optimizer.best().params
    factor = 1.2 * true_margins(best)[0]
    unstable = {name: value * factor for name, value in best.items()}
    known = optimizer._reviewed().lead.planner.safe_set().known
    points = np.array([known.space.point(each) for each in (best, unstable)])
    [(model, _)] = known.local.of(known.rows[-1:])
    excess = stability(known, model, 6 * known.metric(points), 2).excess
    assert excess[0] < 0 < excess[1]


def test_a_limit_on_the_phase_margin_holds_in_every_trial():
    limits = {"effort": {"max": 6}, "speed.phase_margin": {"min": 60}}
    optimizer = tuned(drive(constraints=limits))
    assert all(trial.safe for trial in optimizer.trials)
    assert min(true_margins(trial.params)[1] for trial in optimizer.trials) > 60
    assert optimizer.best().outputs["error"] < optimizer.trials[0].outputs["error"] / 2


def test_a_study_of_the_loop_alone_raises_its_bandwidth():
    keys = {"objective": {"maximize": "speed.bandwidth"}, "measures": {}}
    optimizer = tuned(drive(**keys, constraints={"speed.gain_margin": {"min": 3}}))
    first = next(trial for trial in optimizer.trials if trial.excited)
    assert optimizer.best().outputs["speed.bandwidth"] > 2 * first.outputs["speed.bandwidth"]
    assert all(trial.safe for trial in optimizer.trials)
    assert true_margins(optimizer.best().params)[0] > 3


def test_one_experiment_does_where_the_excitation_comes_after_the_move():
    optimizer = tuned(drive(loops={"speed": LOOP | {"after": 0.9}}, budget=16))
    first, *others = optimizer.trials
    assert all(trial.excited and trial.twin_of is None for trial in others)
    assert optimizer.best().outputs["error"] < first.outputs["error"] / 3
    assert true_margins(optimizer.best().params)[2] < 2


def test_an_evaluator_that_forgets_the_excitation_never_leaves_the_start():
    def forgets(params, trial):
        return evaluate(params, replace(trial, multisines={}))

    optimizer = tuned(drive(), forgets)
    assert optimizer.stop.kind == "failures"
    assert "excitation" in optimizer.stop.message
    assert all(trial.params == optimizer.study.start for trial in optimizer.trials)


def test_the_excitation_is_turned_down_near_a_limit():
    optimizer = tuned(drive(constraints={"effort": {"max": 0.28}}))
    assert all(trial.safe is not False for trial in optimizer.trials)
    time = np.linspace(0, 2, 2000)
    sizes = [trial.excitation("speed", time).std() for trial in optimizer.trials if trial.excited]
    assert min(sizes) < 0.8 * sizes[0] <= 0.08


@pytest.mark.parametrize("count", [1, 2, 9, 14])
def test_a_replay_hands_out_the_same_trial(count):
    first, second = tuned(drive(), count=count), Optimizer(drive())
    for trial in first.trials:
        second.restore(trial, first.responses.of(trial.id))
    ours, theirs = first.ask(), second.ask()
    assert (ours.params, ours.multisines) == (theirs.params, theirs.multisines)


def test_workers_wait_for_the_start_and_measure_their_own_settings():
    optimizer, running = Optimizer(drive(workers=3)), {}
    while not optimizer.stop:
        for worker in sorted({"a", "b", "c"} - running.keys()):
            if trial := optimizer.ask(worker=worker):
                running[worker] = trial
        trial = running.pop(next(iter(running)))
        optimizer.tell(trial.id, evaluate(trial.params, trial))
    trials = optimizer.trials
    assert trials[1].twin_of == 0
    assert len(trials) == 30
    assert "speed.sensitivity" in optimizer.best().outputs
    assert optimizer.best().outputs["error"] < trials[0].outputs["error"] / 2
