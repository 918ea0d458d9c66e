import numpy as np
import pytest
from tests.toy import S, X, slope, toy

from msafeopt import Optimizer
from msafeopt.search.situation import Situation

STARTED = {name: {"low": 0.1, "high": 1, "start": 0.3} for name in "sx"}


@pytest.mark.parametrize("ranges", [{"s": S, "x": X}, STARTED])
def test_busy_workers_share_a_choice_and_each_trial_is_certified_as_it_goes_out(
    ranges, monkeypatch
):
    searches, search = [], Situation.__init__
    monkeypatch.setattr(Situation, "__init__", lambda *given: searches.append(1) or search(*given))
    optimizer, running = Optimizer(toy(parameters=ranges, workers=24, budget=110)), []
    while optimizer.stop is None:
        while len(running) < 24 and (trial := optimizer.ask()):
            assert optimizer.predict(trial.params).safe
            running.append(trial)
        trial = running.pop(0)
        # Bad news, short of a violation, while choices wait.
        outputs = slope(trial.params)
        optimizer.tell(trial.id, outputs | {"g": outputs["g"] + 0.1 * (trial.id > 70)})
    assert len(searches) < 0.8 * len(optimizer.trials)


def test_results_that_the_model_leaves_out_still_average_the_noise():
    doubts = []
    for count in (160, 2500):
        optimizer, rng = Optimizer(toy()), np.random.default_rng(0)
        for s, x in rng.uniform(0, 0.4, (count, 2)).tolist():
            outputs = slope({"s": s, "x": x})
            optimizer.add({"s": s, "x": x}, outputs | {"f": outputs["f"] + 0.02 * rng.normal()})
        estimate = optimizer.predict({"s": 0.2, "x": 0.2}).outputs["f"]
        assert estimate.lower < slope({"s": 0.2, "x": 0.2})["f"] < estimate.upper
        doubts.append(estimate.upper - estimate.lower)
    assert doubts[1] < 0.6 * doubts[0]


def crowd(optimizer, evaluate):
    """Keep every worker busy. Yields the running trials, as each result is about to come in."""
    running = []
    while optimizer.stop is None:
        while len(running) < optimizer.study.workers and (trial := optimizer.ask()):
            running.append(trial)
        yield running
        trial = running.pop(0)
        optimizer.tell(trial.id, evaluate(trial.params))


@pytest.mark.parametrize("noise", [0, 0.03])
def test_spare_workers_repeat_different_settings_at_once_only_where_readings_are_noisy(noise):
    optimizer, rng, most = Optimizer(toy(workers=45, budget=230)), np.random.default_rng(0), 0
    for running in crowd(
        optimizer, lambda p: slope(p) | {"f": slope(p)["f"] + noise * rng.normal()}
    ):
        repeated = [trial.repeat_of for trial in running if trial.repeat_of is not None]
        assert len(set(repeated)) == len(repeated)
        most = max(most, len(repeated))
    assert most > 1 if noise else most == 1
    assert sum(trial.repeat_of is not None for trial in optimizer.trials) <= 230 // 15


def test_once_the_best_hill_is_spent_some_workers_stay_on_it_and_the_rest_go_elsewhere():
    def hill(p):
        return {
            "f": -((p["s"] - 0.2) ** 2) - (p["x"] - 0.3) ** 2 - (p["y"] - 0.3) ** 2,
            "g": p["s"],
        }

    optimizer = Optimizer(toy(parameters={"s": S, "x": X, "y": X}, workers=12, budget=150))
    list(crowd(optimizer, hill))
    late = np.array([[t.params["x"], t.params["y"]] for t in optimizer.trials[70:120]])
    assert 0.15 < np.mean(np.linalg.norm(late - 0.3, axis=1) < 0.3) < 0.7


def test_workers_that_queue_for_trials_still_share_a_choice(monkeypatch):
    optimizer, choices = Optimizer(toy(workers=24, budget=200)), []
    build = Situation.__init__
    monkeypatch.setattr(Situation, "__init__", lambda *each: choices.append(build(*each)))
    for _ in range(3):
        choices.clear()
        for trial in [optimizer.ask() for _ in range(24)]:
            optimizer.tell(trial.id, slope(trial.params))
    assert 0 < len(choices) <= 5


@pytest.mark.parametrize(("ranges", "waits"), [({"s": S, "x": X}, True), (STARTED, False)])
def test_a_crowd_waits_for_a_refit_after_a_violation_only_where_that_model_certifies(ranges, waits):
    optimizer = Optimizer(toy(parameters=ranges, workers=8))
    for s, x in np.random.default_rng(0).uniform(0.2, 0.4, (28, 2)).tolist():
        optimizer.add({"s": s, "x": x}, slope({"s": s, "x": x}))
    optimizer.add({"s": 0.9, "x": 0.9}, {"f": 0, "g": 2})
    assert (optimizer._state.lead.surrogate.schedule.current().count == 29) == waits
