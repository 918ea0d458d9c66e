import os
import time
from pathlib import Path

import numpy as np
import pytest
from ray import tune
from ray.tune.search import ConcurrencyLimiter
from tests.integrations.hosts import tuner
from tests.toy import toy

from msafeopt import SafetyAbort, Study
from msafeopt.integrations.tune import SafeSearch
from msafeopt_workers.simulators.joint import joint

pytestmark = pytest.mark.usefixtures("shared_ray")
RETRY = {"failure_config": tune.FailureConfig(max_failures=1)}


def numbered(count, **safety):
    """A search whose first trials are n = 0, 1, 2 and so on, and can all run at once."""
    seeds = [{"n": n} for n in range(count)]
    parameters = {"n": {"low": 0, "high": 99, "integer": True}}
    return SafeSearch(toy(parameters=parameters, safety={"seeds": seeds, **safety}, budget=count))


def attempts(folder):
    """For a trainable: a function that notes an attempt, and says which at that setting it is."""

    def attempt(config):
        with (folder / "attempts").open("a") as file:
            file.write(f"{config['n']}\n")
        return (folder / "attempts").read_text().split().count(str(config["n"]))

    return attempt


def ran(folder):
    return [int(n) for n in (folder / "attempts").read_text().split()]


def test_only_a_trial_that_ran_once_to_its_end_passes_for_safe(tmp_path):
    attempt = attempts(tmp_path)

    def train(config):
        n = config["n"]
        attempt(config)
        tune.report({"f": 0.0, "g": np.float32(5 if n == 3 else 0.5), "cut": int(n == 1)})
        if n == 2:
            return {"f": 1.0, "g": np.float32("nan"), "cut": 0}
        if n == 4:
            return {"g": 5, "aborted": True}
        if n == 5:
            raise SafetyAbort("overspeed", {"g": 7})
        return {"f": 1.0, "g": np.float32(0.25), "cut": 0, "note": "warm"}

    search = numbered(6)
    run = {"stop": {"cut": 1}, **RETRY}
    tuner(train, search, tmp_path, run, max_concurrent_trials=1, metric="f", mode="max").fit()
    trials = search.optimizer.trials
    assert [trial.safe for trial in trials] == [True, None, None, False, False, False]
    assert trials[0].outputs == {"f": 1, "g": 0.5, "cut": 0, "note": "warm"}
    assert "stopped it" in trials[1].reason
    assert (trials[3].state, trials[3].outputs["f"], trials[3].outputs["g"]) == ("completed", 1, 5)
    assert [trial.aborted for trial in trials[3:]] == [False, True, True]
    assert trials[5].outputs["g"] == 7
    assert "overspeed" in trials[5].reason
    assert ran(tmp_path) == [0, 1, 2, 3, 4, 5], "an abort must not be retried"
    assert "TUNE_DISABLE_STRICT_METRIC_CHECKING" not in os.environ


def test_a_retry_is_not_safe_though_a_batch_holds_its_result_back(tmp_path):
    attempt = attempts(tmp_path)

    def train(config):
        if attempt(config) == 1 and config["n"] == 0:
            raise ConnectionError
        while config["n"] == 1 and not (tmp_path / "retried").exists():
            time.sleep(0.05)
        return {"f": 0.0, "g": 0.5}

    class Signal(tune.Callback):
        def on_trial_complete(self, **info):
            (tmp_path / "retried").touch()

    search = numbered(2)
    batch = ConcurrencyLimiter(search, max_concurrent=2, batch=True)
    tuner(train, batch, tmp_path, {"callbacks": [Signal()], **RETRY}).fit()
    assert [trial.safe for trial in search.optimizer.trials] == [None, True]
    assert "ran it again" in search.optimizer.trials[0].reason


def test_a_violation_counts_though_the_experiment_ends_under_its_trial(tmp_path):
    def train(config):
        tune.report({"f": 0.0, "g": 5})
        tune.report({"f": 0.0, "g": 0.5})

    class OutOfTime(tune.Stopper):
        """Ends an experiment in the way that `time_budget_s` does, at a known moment."""

        reported = False

        def __call__(self, trial_id, result):
            self.reported = True
            return False

        def stop_all(self):
            return self.reported

    search = numbered(3)
    one_at_a_time = tune.with_resources(train, {"cpu": 64})
    tuner(one_at_a_time, search, tmp_path, {"stop": OutOfTime()}, reuse_actors=False).fit()
    assert [trial.safe for trial in search.optimizer.trials] == [False, None]
    assert search.optimizer.trials[1].state == "interrupted"
    assert search.optimizer.trials[0].outputs["g"] == 5


@pytest.mark.parametrize("concurrent", [None, 4])
def test_no_waiting_trial_starts_after_a_stop_for_safety(tmp_path, concurrent):
    attempt = attempts(tmp_path)

    def train(config):
        attempt(config)
        return {"f": 0.0, "g": 5}

    search = numbered(5, max_violations=1)
    one_at_a_time = tune.with_resources(train, {"cpu": 64})
    tuner(one_at_a_time, search, tmp_path, max_concurrent_trials=concurrent).fit()
    states = sorted(trial.state for trial in search.optimizer.trials)
    assert states == ["completed", *["interrupted"] * ((concurrent or 2) - 1)]
    assert len(ran(tmp_path)) == 1
    assert search.optimizer.stop.kind == "safety"


@pytest.mark.parametrize("how", ["resume_errored", "restart_errored"])
def test_a_violation_in_a_rerun_after_a_restore_counts(tmp_path, how):
    attempt = attempts(tmp_path)

    def train(config):
        if attempt(config) == 1:
            raise ConnectionError
        return {"f": 0.0, "g": 5}

    search = numbered(1, max_violations=1)
    tuner(train, search, tmp_path, max_concurrent_trials=1).fit()
    assert "lost it" in search.optimizer.trials[0].reason
    tune.Tuner.restore(str(tmp_path / "run"), train, **{how: True}).fit()
    search.restore_from_dir(tmp_path / "run")
    assert [trial.safe for trial in search.optimizer.trials] == [False]
    assert search.optimizer.stop.kind == "safety"


def test_tune_is_made_to_wait_and_a_restored_trial_is_not_trusted(tmp_path):
    search = SafeSearch(toy(parameters={"s": {"low": 0, "high": 1, "start": 0.1}}))
    assert (search.suggest("a"), search.suggest("b")) == ({"s": 0.1}, None)
    search.save(tmp_path / "state")
    (search := SafeSearch(search.optimizer.study)).restore(tmp_path / "state")
    search.on_trial_complete("a", {"f": 0, "g": 0, "finished": True})
    assert search.optimizer.trials[0].safe is None


@pytest.mark.parametrize(("added_by_tune", "safe"), [({}, True), ({"node_ip": "node"}, None)])
def test_a_trial_of_an_experiment_that_cannot_be_watched_is_not_safe(added_by_tune, safe):
    search = numbered(1)
    search.suggest("a")
    search.on_trial_complete("a", {"f": 0, "g": 0, "finished": True} | added_by_tune)
    assert search.optimizer.trials[0].safe is safe


def test_a_study_may_name_a_nested_output_as_tune_does():
    search = SafeSearch(toy(constraints={"arm/peak": {"max": 1}}))
    search.suggest("a")
    search.on_trial_complete("a", {"f": 0, "arm": {"peak": 0.5}, "finished": True})
    assert search.optimizer.trials[0].safe


def test_a_trainable_gets_the_scenario_and_the_excitation(tmp_path):
    def train(config):
        trial = config["trial"]
        outputs = joint(config | trial.context, lambda time: trial.excitation("position", time))
        return {name: each for name, each in outputs.items() if isinstance(each, list)}

    demo = Study.load(Path(__file__).parents[2] / "configs/joint.yaml")
    scenarios = {"light": {"load": 4}, "heavy": {"load": 8}}
    search = SafeSearch(demo.replace(scenarios=scenarios, budget=6))
    tuner(train, search, tmp_path, max_concurrent_trials=1).fit()
    trials = search.optimizer.trials
    assert [trial.safe for trial in trials] == [True] * 6
    assert any("position.phase_margin" in trial.outputs for trial in trials)
    assert {trial.scenario for trial in trials} == set(scenarios)
    for trial in trials:
        own = joint(trial.params | scenarios[trial.scenario])["error"]
        assert trial.outputs["error"] == pytest.approx(own, rel=0.01)
