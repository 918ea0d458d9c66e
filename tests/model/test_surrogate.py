import math
import threading

import numpy as np
import pytest
from tests.toy import run, slope, toy

from msafeopt import Optimizer
from msafeopt.model import surrogate
from msafeopt.model.scale import objective_scale, slack_scale


def informed(study, count, evaluate=slope, **options):
    optimizer = Optimizer(study, **options)
    for s, x in np.random.default_rng(0).random((count, 2)) * [0.4, 1]:
        optimizer.add({"s": s, "x": x}, evaluate({"s": s, "x": x}))
    return optimizer


@pytest.mark.parametrize("sign", [1, -1])
def test_scales_keep_order_and_can_be_undone(sign):
    readings = np.array([-40.0, 1, 2, 2.5, 3, 900])
    for scale in (slack_scale(readings, 2.5, sign), objective_scale(readings, sign, 1.0)):
        values = scale.to_model(readings)
        assert (np.diff(values) * sign > 0).all()
        np.testing.assert_allclose(scale.to_user(values), readings, rtol=1e-3)


def test_the_slope_along_the_cap_is_that_of_the_output_and_is_less_sure_far_from_results():
    optimizer = informed(toy(), 40, lambda p: {"f": p["x"], "g": p["s"] ** 2 + p["s"] * p["x"]})
    [limit] = optimizer._reviewed().lead.surrogate.posterior().limits
    points = np.array([[0.1, 0.3], [0.2, 0.5], [0.3, 0.7], [0.95, 0.5]])
    slopes, sds = limit.slope(points)
    np.testing.assert_allclose(limit.scale.unit * slopes[:3], points[:3] @ [2, 1], atol=0.05)
    np.testing.assert_allclose(limit.mean_slope(points), slopes, atol=1e-6)
    assert sds[3] > 3 * sds[:3].max() > 0


def test_the_lemmas_beta_grows_with_the_information_gained():
    study = toy(safety={"beta": {"norm": 2, "noise": 0.1, "delta": 0.05}})
    few, many = (
        informed(study, count)._state.lead.surrogate.posterior().limits[0] for count in (3, 20)
    )
    gain = many.process.information
    assert many.beta == pytest.approx(2 + 0.1 * math.sqrt(2 * (gain + 1 + math.log(2 / 0.05))))
    assert few.beta < many.beta


def test_a_joint_model_learns_a_noisy_objective_from_a_clean_limit():
    def error(joint):
        noise = np.random.default_rng(1)

        def evaluate(p):
            wave = np.sin(9 * p["x"]) * np.cos(8 * p["s"]) / 2
            return {"f": wave + 0.15 * noise.normal(), "g": wave}

        optimizer = informed(toy(model={"joint": joint}), 60, evaluate)
        found = optimizer.predict_many([trial.params for trial in optimizer.trials])
        pairs = zip(found, optimizer.trials, strict=True)
        return np.std([each.outputs["f"].mean - trial.outputs["g"] for each, trial in pairs])

    assert error(True) < error(False)


def test_a_joint_model_searches_safely():
    optimizer = run(toy(model={"joint": True}))
    assert all(trial.safe for trial in optimizer.trials)
    assert optimizer.best().outputs["f"] > 0.45


def test_a_long_study_keeps_a_bounded_model_that_holds_its_best_result():
    optimizer = informed(toy(), 900)
    rows = optimizer._state.lead.surrogate.posterior().rows
    assert len(rows) < 250
    assert optimizer.best().id in rows


def test_a_routine_refit_does_not_hold_trials_up_but_one_after_a_violation_does(monkeypatch):
    optimizer = informed(toy(budget=50), 30, background=True)
    run(optimizer, count=1)
    release, threads, refit = threading.Event(), [], surrogate.refit

    def held(*arguments):
        threads.append(threading.current_thread())
        if threads[-1] is not threading.main_thread():
            release.wait(60)
        return refit(*arguments)

    monkeypatch.setattr(surrogate, "refit", held)
    try:
        run(optimizer, count=8)
        assert threads
        assert threading.main_thread() not in threads
        assert len(optimizer._state.lead.surrogate.posterior().rows) == 39
        optimizer.tell(optimizer.ask().id, {"f": 0, "g": 2})
        optimizer.ask()
        assert threading.main_thread() in threads
    finally:
        release.set()
        optimizer.close()
