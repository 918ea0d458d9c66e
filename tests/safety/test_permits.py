import numpy as np
import pytest
from tests.toy import S, X, run, settings, slope, toy

from msafeopt import Optimizer

SMALL = {"s": {"values": [0, 0.1, 0.2], "safe_end": "low"}, "x": {"values": [0, 0.3, 0.6, 1]}}


def test_a_small_space_ends_early_without_a_repeat():
    optimizer = run(toy(parameters=SMALL, budget=50))
    assert len(settings(optimizer)) == len(set(settings(optimizer))) == 12
    assert optimizer.stop.kind == "exhausted"
    assert "Nothing is left to try" in optimizer.stop.message


def test_declared_noise_allows_repeats():
    optimizer = run(toy(parameters=SMALL, model={"noise": {"f": 0.1}}, budget=20))
    assert optimizer.stop.kind == "budget"


def test_asks_before_any_tell_give_different_points_and_then_none():
    wide, narrow = Optimizer(toy()), Optimizer(toy(parameters=SMALL))
    assert len({tuple(wide.ask().params.values()) for _ in range(8)}) == 8
    assert len({tuple(trial.params.values()) for trial in iter(narrow.ask, None)}) == 4
    assert narrow.stop is None


def test_the_search_keeps_away_from_where_trials_fail():
    def evaluate(p):
        return slope(p) if p["x"] < 0.45 else {}

    optimizer = run(toy(budget=40), evaluate)
    failed = [trial for trial in optimizer.trials if trial.state == "failed"]
    assert len(set(settings(optimizer))) == len(settings(optimizer, repeats=False)) >= 38
    assert 0 < len(failed) < 10
    assert optimizer.best().outputs["f"] > 0.45


def test_an_interrupted_point_is_not_handed_out_again_and_costs_no_budget():
    optimizer = Optimizer(toy(parameters=SMALL, budget=5))
    optimizer.interrupt(optimizer.ask().id, "the launcher died")
    run(optimizer, count=9)
    assert len(settings(optimizer)) == len(set(settings(optimizer))) == 6


@pytest.mark.parametrize("search", [{}, {"grid": 50}])
@pytest.mark.parametrize("workers", [1, 3])
def test_max_step_holds_between_trials_and_on_each_rig(workers, search):
    parameters = {"s": {**S, "max_step": 0.06}, "x": {**X, "max_step": 0.1}}
    optimizer = Optimizer(toy(parameters=parameters, workers=workers, budget=45, search=search))
    rng, running = np.random.default_rng(0), {}
    while optimizer.stop is None:
        rig = f"rig-{rng.integers(workers)}"
        if trial := running.pop(rig, None):
            optimizer.tell(trial.id, slope(trial.params))
        elif trial := optimizer.ask(worker=rig):
            running[rig] = trial
    points, rigs = np.array(settings(optimizer)), np.array([t.worker for t in optimizer.trials])
    for path in (points, *(points[rigs == rig] for rig in set(rigs))):
        assert (np.abs(np.diff(path, axis=0)) <= [0.06, 0.1]).all()
    assert len(points) == 45 or (search and optimizer.stop.kind == "exhausted")
    assert points[:, 0].max() > 0.2
