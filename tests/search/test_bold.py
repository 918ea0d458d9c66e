"""The bold search, which only a simulator's study gets."""

import math
from collections import deque

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from msafeopt import InputError, Optimizer, Study
from msafeopt.search.bold.promise import log_expected_gain
from msafeopt.search.bold.search import WAY, BoldSearch

GAIN = {"low": 0.1, "high": 100, "log": True, "start": 0.5}


def study(**keys):
    usual = {
        "parameters": {"a": GAIN, "b": GAIN},
        "objective": {"minimize": "cost"},
        "constraints": {"peak": {"max": 10}},
        "budget": 40,
    }
    return Study(**usual | keys | {"safety": {"simulator": True, **keys.get("safety", {})}})


def bowl(a, b):
    """Within the limit the least cost is 1 + log(2)², at a = 10 and b = 3."""
    return {"cost": 1 + math.log(a / 20) ** 2 + math.log(b / 3) ** 2, "peak": a}


BEST = 1 + math.log(2) ** 2


def run(study, simulate=bowl, context=lambda: None):
    optimizer, running = Optimizer(study), deque()
    while True:
        while len(running) < study.workers and (trial := optimizer.ask(context())):
            running.append(trial)
        if not running:
            return optimizer
        trial = running.popleft()
        if (outputs := simulate(**trial.params, **trial.context)) is None:
            optimizer.fail(trial.id, "the solver crashed")
        else:
            optimizer.tell(trial.id, outputs)


def test_it_passes_limits_without_stopping_and_recommends_the_best_setting_within_them():
    optimizer = run(study(safety={"max_violations": 1}))
    assert sum(trial.safe is False for trial in optimizer.trials) > 2
    assert {trial.basis for trial in optimizer.trials} == {"simulator"}
    assert optimizer.trials[0].params == {"a": 0.5, "b": 0.5}
    assert (optimizer.stop.kind, optimizer.warnings) == ("budget", [])
    assert BEST <= optimizer.best().outputs["cost"] < BEST + 0.03
    assert optimizer.predict({"a": 5, "b": 3}).safe
    assert not optimizer.predict({"a": 30, "b": 3}).safe


def test_it_finds_a_better_hill_beyond_a_valley():
    def hills(a, b):
        near, far = (math.log(a / top) ** 2 + math.log(b / top) ** 2 for top in (0.6, 20))
        return {"cost": -math.exp(-near) - 2 * math.exp(-far / 2), "peak": a / 5}

    found = [run(study(seed=seed), hills).best().outputs["cost"] < -1.9 for seed in range(3)]
    assert sum(found) >= 2


def test_a_range_that_is_a_thousand_times_too_wide_still_works():
    wide = {"low": 0, "high": 100_000, "start": 0.5}
    optimizer = run(
        study(parameters={"a": wide, "b": wide}, budget=40), lambda a, b: bowl(a + 1e-9, b + 1e-9)
    )
    assert optimizer.best().outputs["cost"] < BEST + 0.1


def test_results_lie_all_along_the_way_from_the_start_to_the_best():
    optimizer = run(study(budget=48))
    tried = np.log([list(trial.params.values()) for trial in optimizer.trials])
    way = np.linspace(tried[0], np.log(list(optimizer.best().params.values())), 8)
    apart = np.linalg.norm(way[:, None] - tried, axis=2)
    assert (apart < 0.8).sum(axis=1).min() >= 2


@pytest.mark.parametrize(
    "wild",
    [None, {"cost": math.nan, "peak": math.inf}, {"cost": 1e200, "peak": 1e200}],
    ids=["crash", "nan", "huge"],
)
def test_a_simulation_that_diverges_is_learnt_from_and_stops_nothing(wild):
    optimizer = run(study(safety={"max_failures": 1}), lambda a, b: wild if a > 10 else bowl(a, b))
    assert optimizer.stop.kind == "budget"
    assert optimizer.best().outputs["cost"] < BEST + 0.3


@pytest.mark.parametrize("budget", [3, 40])
def test_an_evaluator_that_never_works_ends_the_study(budget):
    optimizer = run(study(budget=budget), lambda a, b: None)
    assert (optimizer.stop.kind, len(optimizer.trials)) == ("failures", min(budget, 5))
    assert "the solver crashed" in optimizer.stop.message


@pytest.mark.parametrize(
    "a",
    [
        GAIN | {"start": 50},
        GAIN | {"start": None},
        GAIN | {"start": None, "safe_end": "low"},
    ],
    ids=["a start past the limit", "no start", "a cap"],
)
def test_it_needs_nothing_safe_to_begin_from(a):
    b = GAIN | {"start": a["start"]}
    optimizer = run(study(parameters={"a": a, "b": b}, budget=20))
    assert optimizer.best().outputs["cost"] < BEST + 0.1


def test_no_worker_waits_and_no_two_get_the_same_setting():
    optimizer = Optimizer(study(workers=24, budget=48))
    for _ in range(2):
        for trial in [optimizer.ask() for _ in range(24)]:
            optimizer.tell(trial.id, bowl(**trial.params))
    new = [tuple(t.params.values()) for t in optimizer.trials if t.repeat_of is None]
    assert len(set(new)) == len(new) >= 47


def test_a_crowd_shares_its_candidates_and_still_maps_the_way_and_finds_the_best(monkeypatch):
    choices, propose = [], BoldSearch.propose
    monkeypatch.setattr(BoldSearch, "propose", lambda *given: choices.append(1) or propose(*given))
    optimizer = run(study(workers=40, budget=240))
    assert len(choices) < 150
    assert 0.1 < np.mean([WAY in trial.notes for trial in optimizer.trials[120:]]) < 0.25
    new = [tuple(t.params.values()) for t in optimizer.trials if t.repeat_of is None]
    assert len(set(new)) == len(new)
    assert optimizer.best().outputs["cost"] < BEST + 0.01


def test_it_keeps_to_rules_whole_numbers_and_categories():
    parameters = {
        "a": {"low": 1, "high": 40, "integer": True, "start": 1},
        "b": GAIN | {"resolution": 0.1},
        "filter": {"values": ["none", "notch", "low-pass"], "start": "none"},
    }

    def simulate(a, b, filter):
        assert (type(a), b) == (int, round(b, 1))
        assert b <= 0.5 * a
        return bowl(a, b) | {"cost": bowl(a, b)["cost"] + (filter != "notch")}

    best = run(study(parameters=parameters, require="b <= 0.5 * a", budget=40), simulate).best()
    assert (best.params["a"], best.params["filter"]) == (10, "notch")


def test_it_tries_every_one_of_a_few_settings_and_then_says_so():
    few = {"values": [1, 3, 30], "start": 1}
    optimizer = run(study(parameters={"a": few, "b": few}))
    assert (len(optimizer.trials), optimizer.stop.kind) == (9, "exhausted")


def test_each_context_gets_its_own_best_setting():
    loads = iter([{"load": 1}, {"load": 2}] * 40)
    optimizer = run(
        study(contexts={"load": {"values": [1, 2]}}, budget=40),
        lambda a, b, load: bowl(a, b) | {"peak": a * load},
        lambda: next(loads),
    )
    found = [optimizer.best({"load": load}).params["a"] * load for load in (1, 2)]
    assert all(8.5 < each <= 10 for each in found)


def test_several_objectives_give_a_front_from_end_to_end():
    optimizer = run(
        study(objective=[{"minimize": "cost"}, {"minimize": "effort"}]),
        lambda a, b: bowl(a, b) | {"effort": math.log(a)},
    )
    gains = [trial.params["a"] for trial in optimizer.front()]
    assert len(gains) > 8
    assert min(gains) < 0.5
    assert 7 < max(gains) <= 10


def test_a_lucky_reading_of_a_noisy_limit_is_not_recommended():
    kept = []
    for seed in range(3):
        noise = np.random.default_rng(seed).normal
        best = run(
            study(seed=seed), lambda a, b, noise=noise: bowl(a, b) | {"peak": a + 0.3 * noise()}
        ).best()
        kept.append(8 < best.params["a"] <= 10)
    assert all(kept)


def test_a_resumed_study_goes_on_as_it_would_have_and_takes_corrections():
    whole = run(study(budget=26))
    resumed = Optimizer(whole.study)
    for trial in whole.trials[:-1]:
        resumed.restore(trial)
    assert resumed.ask().params == whole.trials[-1].params
    best = whole.best()
    whole.correct(best.id, {"peak": 11})
    assert whole.best().params != best.params


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"evaluator": {"python": "rig.py:run", "leave": "best"}}, "evaluator.leave"),
        ({"prior": "runs/other"}, "prior"),
        ({"search": {"rule": "predvar"}}, "search.rule"),
        ({"model": {"kind": "plain"}}, "model.kind"),
    ],
)
def test_what_belongs_to_a_machine_or_a_safe_search_is_refused(keys, named):
    with pytest.raises(InputError, match=rf"{named}: .*safety\.simulator"):
        study(**keys)


@pytest.mark.parametrize("mean", [-12, -1, 0, 0.5, 9])
def test_the_expected_gain_is_its_integral(mean):
    integral, _ = quad(lambda x: x * norm.pdf(x, mean, 2), 0, 40, epsabs=0)
    found = log_expected_gain(np.array([float(mean)]), np.array([2.0]))
    assert found == pytest.approx([math.log(integral)])
