"""What is recommended on rigs that are noisy, glitch or drift, and the repeats that show it."""

import itertools
import time
from dataclasses import replace

import numpy as np
import pytest
from tests.optimizer.test_from_a_start import bowl, started
from tests.toy import run, settings, slope, toy

from msafeopt import Optimizer
from msafeopt.journal.recorder import record

BOTH = pytest.mark.parametrize(("study", "rig"), [(toy, slope), (started, bowl)])


def changing(rig, change):
    """`change(count, outputs)` gives the outputs to replace."""
    counts = itertools.count()
    return lambda p: rig(p) | change(next(counts), rig(p))


def repeats(optimizer):
    return [trial for trial in optimizer.trials if trial.repeat_of is not None]


@BOTH
def test_the_best_is_measured_again_at_intervals_and_last(study, rig):
    optimizer = run(study(budget=45), rig, 44)
    best = optimizer.best()
    run(optimizer, rig)
    first, second, last = (trial.id for trial in repeats(optimizer))
    # A suspicion of drift brings one forward.
    assert (first, last) == (14, 44)
    assert first < second <= 29
    assert optimizer.trials[44].params == best.params
    assert all(t.params == optimizer.trials[t.repeat_of].params for t in repeats(optimizer))
    assert len(optimizer.measurements(optimizer.best())) >= 2
    assert (optimizer.stop.kind, optimizer.warnings) == ("budget", [])


def test_a_key_turns_repeats_off():
    assert len(set(settings(run(toy(budget=30, search={"repeats": False}))))) == 30


@BOTH
@pytest.mark.parametrize("hair", [0, 1e-4])
@pytest.mark.parametrize("result", [{"f": 0.5, "g": 1.2}, {"aborted": True}])
def test_a_violation_at_or_beside_the_best_ends_its_recommendation(study, rig, hair, result):
    optimizer = run(study(budget=22), rig)
    old = optimizer.best()
    optimizer.add({name: value + hair for name, value in old.params.items()}, result)
    best = optimizer.best()
    assert best.params != old.params
    assert optimizer.predict(best.params).safe
    assert optimizer.predict(best.params).outputs["g"].upper <= 1 or best.basis != "model"


def test_there_is_no_best_when_nothing_is_certified():
    optimizer = run(started(), bowl, 1)
    optimizer.add(optimizer.best().params, {"f": 1, "g": 2})
    assert optimizer.best() is None


@BOTH
@pytest.mark.parametrize("at", [11, 23])
def test_a_reading_that_is_far_too_good_is_named_and_certifies_nothing(study, rig, at):
    lucky = changing(rig, lambda n, o: {"f": o["f"] + 0.5, "g": o["g"] - 0.5} if n == at else {})
    optimizer = run(study(budget=24), lucky)
    assert optimizer.doubted == [at]
    assert optimizer.best().id != at
    assert [text[: len(f"Trial {at} looks")] for text in optimizer.warnings] == [
        f"Trial {at} looks"
    ]
    beyond = {name: value + 0.1 for name, value in optimizer.best().params.items()}
    assert not optimizer.predict(beyond).safe
    assert all(rig(trial.params)["g"] <= 1 for trial in optimizer.trials)


def test_a_past_experiment_that_is_far_too_good_is_doubted_too():
    optimizer = Optimizer(toy())
    for trial in run(toy(budget=20)).trials:
        optimizer.add(trial.params, trial.outputs | ({"f": 2} if trial.id == 15 else {}))
    assert optimizer.best().id != 15
    assert optimizer.doubted == [15]


def test_a_reading_that_is_far_too_bad_is_believed():
    optimizer = run(toy(), changing(slope, lambda n, o: {"g": 1.5} if n == 15 else {}), 18)
    assert optimizer.doubted == []
    assert not optimizer.predict(optimizer.trials[15].params).safe


@BOTH
def test_drift_is_named_and_the_recommendation_holds_for_the_rig_as_it_is_now(study, rig):
    named = 0
    for seed in range(4):
        warming = changing(rig, lambda n, o: {"g": o["g"] + 0.002 * n})
        optimizer = run(study(budget=70, seed=seed), warming)
        if not optimizer.warnings:
            continue
        named += 1
        (warning,) = optimizer.warnings
        assert warning.startswith("Drift: g has risen by about 0.")
        assert any(f"in trial {trial.id}" in warning for trial in repeats(optimizer))
        assert 0.75 < rig(optimizer.best().params)["g"] <= 1 - 0.002 * 70
        assert all(trial.safe for trial in optimizer.trials)
    assert named >= 3


def test_a_sudden_drift_near_the_end_does_not_send_the_search_back_to_its_start():
    shifted = changing(bowl, lambda n, o: {"g": o["g"] + 0.15 * (n >= 24)})
    optimizer = run(started(budget=44), shifted, 24)
    trial = optimizer.ask(check_first=True)
    optimizer.tell(trial.id, shifted(trial.params))
    run(optimizer, shifted)
    assert "Drift: g" in optimizer.warnings[0]
    assert min(sum(trial.params.values()) for trial in optimizer.trials[25:]) > 0.62
    assert 0.75 < sum(optimizer.best().params.values()) <= 0.85


def test_doubts_and_drift_survive_a_replay():
    def change(n, o):
        return {"g": o["g"] + 0.003 * n - 0.5 * (n == 12)}

    study = toy(budget=46, seed=3)
    whole, resumed = run(study, changing(slope, change), 38), Optimizer(study)
    for trial in whole.trials:
        resumed.restore(trial)
    assert (resumed.doubted, len(whole.warnings)) == ([12], 2)
    assert resumed.best() == whole.best()
    assert resumed.ask().params == pytest.approx(whole.ask().params)


def test_noise_that_grows_towards_the_limit_widens_the_bounds_there():
    optimizer, draw = Optimizer(toy()), np.random.default_rng(0).normal
    for s in np.linspace(0, 0.7, 90):
        optimizer.add({"s": s, "x": 0.5}, {"f": s, "g": s + 0.1 * s**2 * draw()})
    limit = optimizer._reviewed().lead.surrogate.posterior().limits[0]
    assert limit.noise_at_limit > 1.3 * limit.noise
    assert optimizer.predict({"s": 0.69, "x": 0.5}).outputs["g"].upper > 0.69 + 2 * 0.048


@BOTH
@pytest.mark.parametrize("shift", [0, 0.2])
def test_after_a_long_pause_the_best_is_checked_first(tmp_path, monkeypatch, study, rig, shift):
    with record(study(budget=44), tmp_path, manual=True) as recorder:
        for _ in range(24):
            trial = recorder.ask()
            recorder.tell(trial.id, rig(trial.params))
        best = recorder.optimizer.best()
    tomorrow = time.time() + 86_400
    monkeypatch.setattr(time, "time", lambda: tomorrow)
    with record(study(budget=44), tmp_path, manual=True) as recorder:
        trial = recorder.ask()
        assert recorder.ask() is None
        # The best itself is passed over if it has no slack for a drift.
        checked = recorder.trials[trial.repeat_of]
        assert checked.outputs["f"] == pytest.approx(best.outputs["f"], abs=0.01)
        safe = []
        while trial:
            outputs = rig(trial.params)
            safe.append(recorder.tell(trial.id, outputs | {"g": outputs["g"] + shift}).safe)
            trial = recorder.ask()
    assert (len(safe), all(safe[1:])) == (20, True)
    assert ["Drift: g" in text for text in recorder.optimizer.warnings] == [True] * bool(shift)
    assert rig(recorder.optimizer.best().params)["g"] + shift <= 1


def test_a_review_that_an_earlier_release_wrote_is_read_on_a_replay():
    note = {
        "serial": 4,
        "told": ["trial 12", "drift of g"],
        "doubts": {"12": ["f", "g"]},
        "suspected": [[0.01, 3.0, 9.0]],
        "drifts": {"g": [0.02, 1.0, 20.0]},
    }
    *earlier, last = run(toy(budget=30), slope, 16).trials
    resumed = Optimizer(toy(budget=30))
    for trial in earlier:
        resumed.restore(replace(trial, notes={}))
    resumed.restore(replace(last, notes={"review": note}))
    assert resumed.doubted == [12]
    assert resumed._state.lead.evidence.review.drifts == {"g": (0.02, 1, 20)}
    assert resumed.warnings == []
