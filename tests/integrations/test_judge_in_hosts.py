"""A reading past a limit is a violation, however it is wrapped and whichever host passes it on."""

import pytest
from gest_api.vocs import VOCS
from hypothesis import given, settings
from hypothesis import strategies as st
from ray import tune
from ray.tune.utils import flatten_dict
from tests.integrations.hosts import tuner, under_libensemble, under_xopt
from tests.optimizer.test_judge import NUMBERS, past_the_limit

from msafeopt import Study
from msafeopt.integrations.gest import SafeGenerator
from msafeopt.integrations.tune import SafeSearch

CALM = {"error": 0.5, "speed": 3.0}
# A long trace takes most of the time, and Xopt itself refuses lists of unequal lengths.
PAST_THE_LIMIT = past_the_limit().filter(lambda outputs: "trace" not in outputs)


def study(count=1):
    """It has so many seeds, so it never runs out of settings to hand out."""
    return Study(
        parameters={"n": {"low": 0, "high": 99}},
        objective={"minimize": "error"},
        constraints={"speed": {"max": 10}},
        safety={"seeds": [{"n": n} for n in range(count)], "max_failures": 99},
        budget=99,
    )


def generator():
    vocs = VOCS(
        variables={"n": [0, 99]},
        objectives={"error": "MINIMIZE"},
        constraints={"speed": ["LESS_THAN", 10]},
    )
    return SafeGenerator(vocs, study())


def examples(count):
    return settings(max_examples=count, derandomize=True, deadline=None)


@examples(40)
@given(
    outputs=PAST_THE_LIMIT,
    before=st.lists(st.just(CALM), max_size=2),
    after=st.lists(st.sampled_from([CALM, {"speed": float("nan")}, {}]), max_size=2),
    ending=st.sampled_from([{"error": True}, {}, {"result": CALM | {"finished": True}}]),
)
def test_among_tunes_reports_it_counts_at_once_and_for_good(outputs, before, after, ending):
    search = SafeSearch(study())
    search.suggest("a")
    for report in [*before, outputs]:
        search.on_trial_result("a", flatten_dict(report))
    assert search.optimizer.trials[0].safe is False
    for report in after:
        search.on_trial_result("a", report)
    search.on_trial_complete("a", **ending)
    assert search.optimizer.trials[0].safe is False
    assert search.optimizer.trials[0].outputs["speed"] > 10


@pytest.mark.usefixtures("shared_ray")
def test_it_is_a_violation_under_tune(tmp_path):
    """The examples are drawn first, so that one experiment serves for all."""
    reports = [CALM]

    @examples(15)
    @given(PAST_THE_LIMIT)
    def draw(outputs):
        reports.append(outputs)

    def train(config):
        # One trial runs at a time, and each takes the next example, whatever its setting.
        number = len(list(tmp_path.glob("*.ran")))
        (tmp_path / f"{number}.ran").touch()
        tune.report(reports[number])
        tune.report(reports[0])

    draw()
    search = SafeSearch(study(len(reports)))
    tuner(train, search, tmp_path, max_concurrent_trials=1, num_samples=len(reports)).fit()
    trials = search.optimizer.trials
    assert len(trials) > 10
    assert [trial.safe for trial in trials] == [True] + [False] * (len(trials) - 1)


@examples(40)
@given(PAST_THE_LIMIT, st.sampled_from([{}, {"n": 1e-9}, {"n": 50}, {"_id": None}]))
def test_it_is_a_violation_whatever_a_host_does_to_the_point(outputs, change):
    host = generator()
    [point] = host.suggest(1)
    host.ingest([point | outputs | change])
    assert host.optimizer.trials[-1].safe is False


@examples(20)
@given(PAST_THE_LIMIT)
def test_it_is_a_violation_under_xopt(outputs):
    xopt = under_xopt(generator(), lambda point: outputs)
    xopt.step()
    assert False in [trial.safe for trial in xopt.generator.optimizer.trials]
    assert xopt.generator.optimizer.best() is None


@pytest.mark.parametrize("number", NUMBERS)
def test_it_is_a_violation_under_libensemble(tmp_path, monkeypatch, number):
    """Its table takes one number for each field, so there are no wrappers to try."""
    monkeypatch.chdir(tmp_path)
    host = generator()
    under_libensemble(host, lambda point: {"speed": number(10.5)}, 1, final_gen_send=True)
    assert [trial.safe for trial in host.optimizer.trials] == [False]
