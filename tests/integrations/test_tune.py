import pytest
from ray import tune
from tests.toy import toy

from msafeopt.integrations.tune import SafeSearch

pytestmark = pytest.mark.usefixtures("shared_ray")


def test_only_a_trial_that_ran_once_to_its_end_passes_for_safe(tmp_path):
    def train(config):
        calls = tmp_path / "calls"
        with calls.open("a") as file:
            file.write(f"{config}\n")
        lines = calls.read_text().splitlines()
        number = len(set(lines)) - 1
        if number == 2 or (number == 3 and lines.count(lines[-1]) == 1):
            raise ConnectionError
        tune.report({"f": 0.0, "g": 5.0 if number == 5 else 0.3, "cut": int(number == 4)})
        tune.report({"f": config["s"] - config["x"] ** 2, "g": 0.1 + config["s"] / 10, "cut": 0})

    search = SafeSearch(toy(budget=6))
    tune.Tuner(
        train,
        tune_config=tune.TuneConfig(
            search_alg=search, num_samples=-1, max_concurrent_trials=1, reuse_actors=True
        ),
        run_config=tune.RunConfig(
            storage_path=str(tmp_path),
            stop={"cut": 1},
            failure_config=tune.FailureConfig(max_failures=1),
            verbose=0,
        ),
    ).fit()
    trials = search.optimizer.trials
    assert [trial.safe for trial in trials] == [True, True, None, None, None, False]
    assert trials[0].outputs["g"] == 0.3
    for trial, words in zip(trials[2:5], ("lost it", "ran it again", "stopped it"), strict=True):
        assert words in trial.reason


def test_tune_is_made_to_wait_and_a_restored_trial_is_not_trusted(tmp_path):
    search = SafeSearch(toy(parameters={"s": {"low": 0, "high": 1, "start": 0.1}}))
    assert (search.suggest("a"), search.suggest("b")) == ({"s": 0.1}, None)
    search.save(tmp_path / "state")
    (search := SafeSearch(search.optimizer.study)).restore(tmp_path / "state")
    search.on_trial_complete("a", {"f": 0, "g": 0, "finished": True})
    assert search.optimizer.trials[0].safe is None
