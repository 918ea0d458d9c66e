import numpy as np
import pytest
from tests.toy import S, X, slope, toy

from msafeopt import Optimizer
from msafeopt.search.planner import Planner

STARTED = {name: {"low": 0.1, "high": 1, "start": 0.3} for name in "sx"}


@pytest.mark.parametrize("ranges", [{"s": S, "x": X}, STARTED])
def test_busy_workers_share_a_choice_and_each_trial_is_certified_as_it_goes_out(
    ranges, monkeypatch
):
    searches, search = [], Planner._search
    monkeypatch.setattr(Planner, "_search", lambda *given: searches.append(1) or search(*given))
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
