import numpy as np
import pytest
from gest_api.vocs import VOCS, ContinuousVariable
from libensemble.manager import LoggedException
from libensemble.specs import SimSpecs
from tests.integrations.hosts import under_libensemble, under_xopt
from tests.toy import slope, toy

from msafeopt import InputError, SafetyAbort
from msafeopt.integrations.gest import SafeGenerator

WITHIN = {"s": {"low": 0.1, "high": 1, "safe_end": "low"}, "x": {"low": 0.2, "high": 0.9}}


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def space():
    return VOCS(
        variables={name: ContinuousVariable(domain=[0.1, 1], default_value=0.3) for name in "sx"},
        objectives={"f": "MAXIMIZE"},
        constraints={"g": ["LESS_THAN", 1]},
    )


def started(**keys):
    """A generator whose start has been measured."""
    generator = SafeGenerator(space(), **keys)
    [start] = generator.suggest(4)
    assert generator.suggest(4) == []
    generator.ingest([start | slope(start)])
    return generator


def verdicts(generator):
    return [trial.safe for trial in generator.optimizer.trials]


def test_under_libensemble_it_tunes_safely():
    generator = SafeGenerator(space(), budget=40)
    table = under_libensemble(generator, slope, 40, final_gen_send=True)
    assert len(table) == 40
    assert table["g"].max() <= 1
    assert verdicts(generator) == [True] * 40
    assert generator.optimizer.best().outputs["f"] > 0.45


@pytest.mark.parametrize(
    ("returned", "safe", "outputs"),
    [
        ({"f": 9, "aborted": True}, False, {"f": 9}),
        ({"f": 9, "g": 0.5, "aborted": "overspeed"}, False, {"f": 9, "g": 0.5}),
        ({"f": 9}, None, {"f": 9}),
        ({"g": 0.5, "aborted": False}, None, {"g": 0.5}),
        ({"f": 9, "g": 0, "finished": True}, True, {"f": 9, "g": 0}),
    ],
)
def test_what_libensemble_fills_in_is_no_reading_and_an_abort_arrives(returned, safe, outputs):
    generator = SafeGenerator(space())
    under_libensemble(generator, lambda point: returned, 1, final_gen_send=True)
    [trial] = generator.optimizer.trials
    assert (trial.safe, trial.outputs) == (safe, outputs)
    assert safe is not None or "finished: True" in trial.reason


def test_an_abort_arrives_though_the_simulator_was_specified_before_the_generator():
    vocs = space()
    sim_specs = SimSpecs(simulator=lambda point: slope(point) | {"aborted": True}, vocs=vocs)
    generator = SafeGenerator(vocs)
    under_libensemble(generator, None, 1, sim_specs=sim_specs, final_gen_send=True)
    assert verdicts(generator) == [False]


def test_an_ensemble_that_cannot_carry_an_abort_is_refused():
    generator = SafeGenerator(space())
    with pytest.raises(LoggedException, match="no field `aborted`"):
        under_libensemble(generator, slope, 5, vocs=space())
    assert verdicts(generator) == [None]


def test_a_last_batch_that_libensemble_keeps_is_warned_of(caplog):
    generator = SafeGenerator(space())
    under_libensemble(generator, slope, 3)
    assert verdicts(generator) == [True, None, None]
    assert "final_gen_send" in generator.optimizer.warnings[-1]
    assert "final_gen_send" in caplog.text


def test_a_stop_for_safety_ends_the_ensemble():
    generator, calls = SafeGenerator(space(), safety={"max_violations": 1}), []

    def simulator(point):
        calls.append(point)
        return slope(point) | {"aborted": len(calls) > 1}

    with pytest.raises(LoggedException, match="max_violations"):
        under_libensemble(generator, simulator, 20, final_gen_send=True)
    assert (len(calls), verdicts(generator)) == (3, [True, False, False])


def test_under_xopt_it_tunes_safely_in_xopts_own_copy():
    generator = SafeGenerator(space())
    xopt = under_xopt(generator, slope, workers=2)
    for _ in range(8):
        xopt.step()
    assert verdicts(xopt.generator) == [True] * 15
    assert xopt.generator.optimizer.best().outputs["f"] > xopt.data["f"][0]
    assert generator.optimizer.trials == []


def test_under_xopt_only_the_trials_that_aborted_are_aborts():
    class OverspeedError(SafetyAbort):
        pass

    endings = iter([{}, {"aborted": True}, {}, OverspeedError("hot"), OSError("no SafetyAbort")])

    def evaluate(point):
        if isinstance(ending := next(endings), Exception):
            raise ending
        return slope(point) | ending

    xopt = under_xopt(SafeGenerator(space()), evaluate, workers=4)
    xopt.step()
    xopt.step()
    trials = xopt.generator.optimizer.trials
    assert verdicts(xopt.generator) == [True, False, True, False, None]
    assert "hot" in trials[3].reason
    assert "OSError" in trials[4].reason


@pytest.mark.parametrize(
    ("more", "expected"),
    [({"trace": [1, 2, 3]}, [True]), ({"g": [0.5, 0.6, 2]}, [True, True, False])],
)
def test_the_rows_that_xopt_makes_of_a_list_are_one_trial_unless_readings_differ(more, expected):
    xopt = under_xopt(SafeGenerator(space()), lambda point: slope(point) | more)
    xopt.step()
    assert verdicts(xopt.generator) == expected
    assert xopt.generator.optimizer.trials[0].outputs.get("trace") == more.get("trace")


def test_what_the_host_loses_changes_or_repeats_does_not_pass_for_safe():
    generator = started()
    failed, changed, repeated, lost = generator.suggest(4)
    generator.ingest([failed | {"f": float("nan"), "g": 0}, changed | slope(changed) | {"x": 0.2}])
    generator.ingest([repeated | slope(repeated), repeated | {"f": 0, "g": 2}])
    generator.finalize()
    optimizer = generator.optimizer
    assert verdicts(generator) == [True, None, None, True, None, True, False]
    assert optimizer.trials[lost["_id"]].state == "interrupted"
    assert not optimizer.predict(optimizer.trials[repeated["_id"]].params).safe


@pytest.mark.parametrize("rounded", [lambda x: x + 1e-8, np.float32, lambda x: round(x, 6)])
def test_a_value_that_the_host_rounds_is_still_that_trial(rounded):
    generator = started(budget=2)
    [point] = generator.suggest(1)
    generator.ingest([point | slope(point) | {name: rounded(point[name]) for name in "sx"}])
    assert verdicts(generator) == [True, True]
    assert generator.optimizer.stop.kind == "budget"


def test_a_setting_that_the_host_runs_in_a_trials_place_uses_budget():
    generator = started(budget=2)
    [point] = generator.suggest(1)
    generator.ingest([point | slope(point) | {"x": 0.2}])
    with pytest.raises(InputError, match="budget"):
        generator.suggest(1)


@pytest.mark.parametrize("change", [{"x": 0.9}, {"_id": 0}, {"_id": float("nan"), "x": 0.9}])
def test_a_violation_in_an_extra_result_stops_the_study(change):
    generator = started(safety={"max_violations": 1})
    [point] = generator.suggest(1)
    generator.ingest([point | {"f": 0, "g": 2} | change])
    with pytest.raises(InputError, match="max_violations"):
        generator.suggest(1)


def test_results_from_before_the_study_neither_stop_it_nor_use_budget():
    generator = SafeGenerator(space(), safety={"max_violations": 1}, budget=1)
    past = dict(zip("sxfg", np.array([1 + 1e-8, 1, 0, 2]), strict=True))
    generator.ingest([past])
    assert len(generator.suggest(1)) == 1
    assert generator.optimizer.trials[0].params == {"s": 1, "x": 1}


@pytest.mark.parametrize(("fault", "words"), [({"x": 1.01}, "outside"), ({"_id": 99}, "_id 99")])
def test_the_rest_of_a_batch_is_recorded_before_a_bad_result_is_refused(fault, words):
    generator = started()
    bad, unsafe, good = generator.suggest(3)
    with pytest.raises(InputError, match=words):
        generator.ingest([bad | slope(bad) | fault, unsafe | {"f": 0, "g": 2}, good | slope(good)])
    assert verdicts(generator) == [True, None, False, True]


def test_a_study_within_the_hosts_domain_is_taken():
    [point] = SafeGenerator(space(), toy(parameters=WITHIN)).suggest()
    assert point["s"] == 0.1
    assert 0.2 <= point["x"] <= 0.9


@pytest.mark.parametrize(
    ("study", "keys", "words"),
    [
        (toy(), {}, "s is from 0 to 1"),
        (None, {"parameters": {"x": {"high": 2}}}, "x is from 0.1 to 2"),
        (toy(parameters={"s": WITHIN["s"]}), {}, "the variable x"),
        (toy(parameters=WITHIN, constraints={"g": {"max": 2}}), {}, "constraints on g"),
        (toy(parameters=WITHIN, objective={"minimize": "f"}), {}, "does not maximize f"),
        (toy(parameters=WITHIN), {"parameters": {"x": {"log": True}}}, "cannot go with `study`"),
    ],
)
def test_a_study_that_disagrees_with_the_host_is_refused(study, keys, words):
    with pytest.raises(InputError, match=words):
        SafeGenerator(space(), study, **keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"scenarios": {"empty": {"load": 0}, "full": {"load": 1}}},
        {"loops": {"speed": {"command": "u", "added": "w", "amplitude": 1}}},
    ],
)
def test_what_a_point_cannot_hold_is_refused(keys):
    with pytest.raises(InputError, match=f"{next(iter(keys))}: cannot go with gest-api"):
        SafeGenerator(space(), **keys)
