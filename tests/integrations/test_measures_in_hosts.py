"""A study's measures come from the series that a host passes on."""

import numpy as np
import pytest
from gest_api.vocs import VOCS, Observable
from tests.integrations.hosts import tuner, under_libensemble, under_xopt

from msafeopt import Study
from msafeopt.integrations.gest import SafeGenerator
from msafeopt.integrations.tune import SafeSearch

STUDY = Study(
    parameters={"gain": {"low": 0, "high": 10, "start": 1}},
    measures={"error": {"iae": "angle"}, "effort": {"peak": "torque"}},
    objective={"minimize": "error"},
    constraints={"effort": {"min": 0.5, "max": 4}},
    budget=1,
)
TIME = np.linspace(0, 2, 21)
LOG = {"time": TIME, "angle": 2 - TIME, "torque": np.full(21, 3.0)}
SERIES = {name: Observable(dtype=(float, (21,))) for name in LOG}


def assert_measured(optimizer):
    [trial] = optimizer.trials
    assert trial.safe, trial.reason
    assert (trial.outputs["error"], trial.outputs["effort"]) == pytest.approx((2, 3))


def generator(**vocs):
    return SafeGenerator(VOCS(variables={"gain": [0, 10]}, **vocs), STUDY)


@pytest.mark.usefixtures("shared_ray")
def test_tune_carries_a_table_of_series(tmp_path):
    search, report = SafeSearch(STUDY), {"log": LOG, "done": True, "finished": True}
    tuner(lambda config: report, search, tmp_path).fit()
    assert_measured(search.optimizer)


@pytest.mark.parametrize(("first", "safe"), [(3.0, None), (5.0, False)])
def test_a_series_in_several_of_tunes_reports_is_not_safe_and_a_violation_in_one_stays(first, safe):
    search = SafeSearch(STUDY)
    search.suggest("a")
    search.on_trial_result("a", LOG | {"torque": np.full(21, first)})
    search.on_trial_complete("a", LOG | {"finished": True})
    assert search.optimizer.trials[0].safe is safe


def test_xopt_carries_series():
    xopt = under_xopt(generator(), lambda point: LOG)
    xopt.step()
    assert_measured(xopt.generator.optimizer)


@pytest.mark.parametrize("more", [{}, {"finished": True}])
def test_libensemble_carries_series_and_its_zeros_for_the_measures_are_no_readings(
    tmp_path, monkeypatch, more
):
    monkeypatch.chdir(tmp_path)
    limits = {"effort": ["BOUNDS", 0.5, 4]}
    host = generator(objectives={"error": "MINIMIZE"}, constraints=limits, observables=SERIES)
    under_libensemble(host, lambda point: LOG | more, 1, final_gen_send=True)
    assert_measured(host.optimizer)


@pytest.mark.parametrize(
    ("declared", "returned", "words"),
    [(["time", "angle"], LOG, "dtype=(float"), (LOG, ["angle", "torque"], "time is exactly 0")],
)
def test_a_series_that_libensemble_drops_or_fills_in_fails_its_trial(
    tmp_path, monkeypatch, declared, returned, words
):
    monkeypatch.chdir(tmp_path)
    host = generator(observables={name: SERIES[name] for name in declared})
    under_libensemble(host, lambda point: {n: LOG[n] for n in returned}, 1, final_gen_send=True)
    [trial] = host.optimizer.trials
    assert trial.safe is None
    assert words in trial.reason
