import pytest

from msafeopt import InputError, Optimizer
from msafeopt.journal import entries
from msafeopt.journal.writer import create
from msafeopt.report import write_tables
from msafeopt.trial import Trial
from msafeopt.warm_start import read_past


def trial(id, torque, state, safe, aborted=False, **outputs):
    params = {"torque": torque, "réglage": "-x"}
    return Trial(id, params, state=state, safe=safe, aborted=aborted, outputs=outputs)


TRIALS = [
    trial(0, 0.1, "completed", True, error=1 / 3, top_speed=2.125),
    trial(1, 1.234, "completed", False, error=-2e-9, top_speed=11),
    trial(2, 3.0, "failed", None, top_speed=1),
    trial(3, 4.0, "failed", False, aborted=True),
    trial(4, 5.0, "interrupted", None),
    trial(5, 6.0, "running", None),
]


@pytest.fixture
def earlier(tmp_path, servo):
    start = [entries.header(servo, None), entries.start(manual=True)]
    create(tmp_path, [*start, *map(entries.trial, TRIALS)])
    return tmp_path


@pytest.mark.parametrize("name", ["", "journal.jsonl", "trials.csv"])
def test_a_run_gives_its_ended_trials_exactly(servo, earlier, name):
    write_tables(earlier)
    past = read_past(servo.replace(warm_start=earlier / name))
    assert [p.params for p in past] == [t.params for t in TRIALS[:4]]
    assert [p.outputs for p in past] == [TRIALS[0].outputs, TRIALS[1].outputs, {}, {}]
    assert [p.aborted for p in past] == [False, False, False, True]


@pytest.mark.parametrize("name", ["", "trials.csv"])
def test_old_results_are_judged_by_the_new_limits(servo, earlier, name):
    write_tables(earlier)
    study = servo.replace(warm_start=earlier / name, constraints={"top_speed": {"max": 12}})
    optimizer = Optimizer(study)
    added = [optimizer.add(p.params, p.outputs, aborted=p.aborted) for p in read_past(study)]
    assert [t.safe for t in added] == [True, True, None, False]


def test_a_new_parameter_needs_the_value_that_it_had(servo, earlier):
    study = servo.replace(parameters={**servo.parameters, "kd": {"low": 0, "high": 1}})
    with pytest.raises(InputError, match=r"has no 'kd'.*assume"):
        read_past(study.replace(warm_start=earlier))
    past = read_past(study.replace(warm_start={"path": earlier, "assume": {"kd": 0}}))
    assert {p.params["kd"] for p in past} == {0}


def test_results_that_cannot_vouch_for_the_new_study_are_refused(servo, earlier):
    with pytest.raises(InputError, match="never measured 'heat'"):
        read_past(servo.replace(warm_start=earlier, constraints={"heat": {"max": 1}}))
    dropped = {"réglage": {"values": ["on", "-x"], "safe_end": "low"}}
    with pytest.raises(InputError, match="also varied 'torque'"):
        read_past(servo.replace(warm_start=earlier, parameters=dropped))


def test_a_path_with_no_data_is_named(servo, tmp_path):
    with pytest.raises(InputError, match="gone does not exist"):
        read_past(servo.replace(warm_start=tmp_path / "gone"))
    with pytest.raises(InputError, match=r"holds no journal\.jsonl"):
        read_past(servo.replace(warm_start=tmp_path))


def recorded(folder, study, *trials):
    start = [entries.header(study, None), entries.start(manual=True)]
    create(folder, [*start, *map(entries.trial, trials)])


def test_a_violation_in_single_precision_stays_at_the_end_of_the_new_range(servo, tmp_path):
    violation = trial(0, 0.300000011920929, "completed", False, error=1, top_speed=11)
    recorded(tmp_path, servo, violation)
    narrower = {**servo.parameters, "torque": {"low": 0.1, "high": 0.3, "safe_end": "low"}}
    [past] = read_past(servo.replace(warm_start=tmp_path, parameters=narrower))
    assert past.params["torque"] == 0.3


@pytest.mark.parametrize("text", ["450 ms", "2025-03-01"])
def test_text_in_an_output_that_now_has_a_limit_is_no_violation(servo, tmp_path, text):
    recorded(tmp_path, servo, trial(0, 1.0, "completed", True, error=1, top_speed=2, lag=text))
    with pytest.raises(InputError, match=f"trial 0: the output 'lag': '{text}' is not a number"):
        read_past(servo.replace(warm_start=tmp_path, constraints={"lag": {"max": 1}}))
