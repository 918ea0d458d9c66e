"""Measures in the record: by way of a worker, after a resume, and in the next study."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from tests.steps import MEASURES, TIME, complete, logged, loop, same_responses

from msafeopt import InputError, journal, load_optimizer
from msafeopt.journal import disk
from msafeopt.journal.recorder import Recorder, record
from msafeopt.journal.replay import replay
from msafeopt.study.evaluator import evaluator_spec
from msafeopt.warm_start import read_past
from msafeopt_workers import Evaluator, Job
from msafeopt_workers import series as sent

SAMPLES = Path(__file__).parent / "samples"
PLAIN = {"measures": {}, "objective": {"minimize": "miss"}, "constraints": {"heat": {"max": 9}}}


def run(folder, study, evaluate, count=1):
    """As a worker would run them."""
    evaluator = Evaluator(evaluator_spec(study.evaluated_by(evaluate)))
    with record(study, folder, past=lambda: read_past(study), manual=True) as recorder:
        asked = (recorder.ask() for _ in range(count))
        return [recorder.take(t.id, evaluator.run(Job(t.id, 0, t.params))) for t in asked]


def with_plain_numbers(params):
    return logged(params) | {"miss": 1 / params["kp"], "heat": 1}


@pytest.mark.parametrize("columns", [1, 3])
def test_one_sample_in_a_long_series_is_a_violation_and_its_integrals_are_exact(tmp_path, columns):
    log = logged(time=np.linspace(0, 3, 150_001))
    torque = np.random.default_rng(0).normal(size=(150_001, columns))
    torque[77_777, -1] = 20.01
    others = {f"other {n}": TIME for n in range(20)}
    (trial,) = run(tmp_path, loop(), lambda _: others | log | {"torque": torque})
    assert (trial.state, trial.safe, trial.outputs["effort"]) == ("completed", False, 20.01)
    assert trial.outputs["chatter"] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("gain", "safe"), [(1, None), (6, False)])
def test_a_series_too_long_to_send_is_judged_by_its_extremes(tmp_path, monkeypatch, gain, safe):
    monkeypatch.setattr(sent, "MOST_SENT", 1000)
    log = logged(time=np.linspace(0, 3, 1_000_001))
    (trial,) = run(tmp_path, loop(), lambda _: log | {"torque": gain * log["torque"]})
    assert (trial.state, trial.safe) == ("failed", safe)
    assert "too large to keep" in trial.reason


def test_a_resume_holds_the_same_responses_and_asks_for_the_same_trial(tmp_path):
    study = loop(measures=MEASURES | {"error": {"iae": "angle", "target": "goal", "before": 2}})
    with record(study, tmp_path / "live", manual=True) as recorder:
        for samples in (30, 601, 5000, 700, 800):
            trial, time = recorder.ask(), np.linspace(0, 3, samples, dtype=np.float32)
            log = pd.DataFrame(logged(trial.params, time)).set_index("time")
            recorder.tell(trial.id, {"log": log, "goal": 1})
        recorder.correct(1, {"over": 1}, "by hand")
        recorder.correct(3, logged({"kp": 5}), "the wrong file")
        shutil.copytree(tmp_path / "live", tmp_path / "copy")
        live, asked = recorder.optimizer.responses, recorder.ask()
    assert list(live) == [0, 2, 3, 4]
    assert same_responses(live, replay(journal.read(tmp_path / "copy")).responses)
    with record(study, tmp_path / "copy", manual=True) as recorder:
        assert same_responses(live, recorder.optimizer.responses)
        assert recorder.ask().params == asked.params
    assert {"3.npz", "3-1.npz"} < {path.name for path in (tmp_path / "copy/series").iterdir()}


def test_a_response_is_synced_before_its_result_is_written(tmp_path, monkeypatch):
    with record(loop(), tmp_path, manual=True) as recorder:
        trial, seen, sync = recorder.ask(), [], disk.sync

        def watched(descriptor):
            name = Path(f"/dev/fd/{descriptor}").stat().st_ino
            seen.append((name, journal.read(tmp_path).trials[0].state))
            sync(descriptor)

        monkeypatch.setattr(disk, "sync", watched)
        recorder.tell(trial.id, logged())
    assert ((tmp_path / "series/0.npz").stat().st_ino, "running") in seen


def test_a_study_goes_on_from_the_numbers_of_a_lost_response_and_says_so(tmp_path):
    before = run(tmp_path, loop(), logged, 4)
    (tmp_path / "series/1.npz").unlink()
    damaged = bytearray((tmp_path / "series/2.npz").read_bytes())
    damaged[7000] ^= 1
    (tmp_path / "series/2.npz").write_bytes(damaged)
    with record(loop(), tmp_path, manual=True) as recorder:
        assert list(recorder.optimizer.responses) == [0, 3]
        assert complete(recorder, 1)[0].safe
    history = journal.read(tmp_path)
    assert history.trials[:4] == before
    assert "The series of trial 1, trial 2 are missing or damaged" in history.warnings[-1]


def test_a_result_is_kept_when_its_response_cannot_be(tmp_path):
    with record(loop(), tmp_path, manual=True) as recorder:
        (tmp_path / "series").touch()
        (trial,) = complete(recorder, 1)
        assert (trial.safe, trial.series, list(recorder.optimizer.responses)) == (True, [], [])
    assert "goes on from their numbers" in journal.read(tmp_path).warnings[-1]


@pytest.mark.parametrize("way", ["run", "told"])
def test_a_measure_that_is_added_is_worked_out_for_earlier_trials(tmp_path, way):
    if way == "run":
        run(tmp_path, loop(**PLAIN), with_plain_numbers, 2)
    else:
        with record(loop(**PLAIN), tmp_path, manual=True) as recorder:
            for trial in (recorder.ask() for _ in range(2)):
                recorder.tell(trial.id, with_plain_numbers(trial.params))
    for factor in (2, 3):
        added = {"effort": {"peak": "torque"}, "twice": {"formula": f"{factor} * effort + heat"}}
        study = loop(**PLAIN | {"measures": added | {"hot": {"max": "temperature"}}})
        for _ in range(2):
            with record(study, tmp_path, manual=True):
                history = journal.read(tmp_path)
        assert history.ended == history.trials
        for trial in history.trials:
            assert trial.outputs["twice"] == factor * trial.params["kp"] + 1
    assert history.remeasured == 4
    assert ["no series 'temperature'" in text for text in history.warnings] == [True]


def test_a_study_that_has_ended_gains_a_measure_and_stays_ended(tmp_path):
    run(tmp_path, loop(budget=2), logged, 2)
    with record(loop(budget=2, measures=MEASURES | {"top": {"max": "torque"}}), tmp_path):
        history = journal.read(tmp_path)
    assert (history.status, history.trials[0].outputs["top"]) == ("finished", 4)


def test_a_thinned_series_gives_a_later_measure_only_its_extremes(tmp_path):
    noise = np.random.default_rng(0).normal(size=120_000)
    run(tmp_path, loop(**PLAIN), lambda _: {"miss": 1, "heat": 1, "noise": noise})
    study = loop(**PLAIN | {"measures": {"top": {"max": "noise"}, "size": {"rms": "noise"}}})
    with record(study, tmp_path, manual=True):
        assert journal.read(tmp_path).trials[0].outputs == {
            "miss": 1,
            "heat": 1,
            "top": noise.max(),
        }


@pytest.mark.parametrize("key", ["warm_start", "prior"])
def test_an_earlier_studys_series_are_measured_anew_and_kept_with_the_new_study(tmp_path, key):
    earlier = run(tmp_path / "old", loop(**PLAIN), with_plain_numbers, 3)
    gains = [trial.params["kp"] for trial in earlier]
    limit = (max(gains) + sorted(gains)[-2]) / 2
    study = loop(**{key: str(tmp_path / "old")}, constraints={"effort": {"max": limit}})
    held = "responses" if key == "warm_start" else "prior_responses"
    fed = getattr(load_optimizer(study), held)
    with record(study, tmp_path / "new", past=read_past(study), manual=True):
        shutil.rmtree(tmp_path / "old")
    history = journal.read(tmp_path / "new")
    trials = history.trials or history.prior
    assert [(t.outputs["effort"], t.safe) for t in trials] == [(kp, kp < limit) for kp in gains]
    with Recorder(study, tmp_path / "new") as recorder:
        assert list(fed) == [0, 1, 2]
        assert same_responses(fed, getattr(recorder.optimizer, held))


@pytest.mark.parametrize("samples", [20, 601])
def test_a_warm_start_keeps_a_correction_and_drops_a_measure_of_another_meaning(tmp_path, samples):
    run(tmp_path, loop(), lambda params: logged(params, np.linspace(0, 3, samples)), 2)
    with record(loop(), tmp_path, manual=True) as recorder:
        recorder.correct(1, {"effort": 3}, "a spike of the sensor")
    same = load_optimizer(loop(warm_start=str(tmp_path)))
    assert [trial.outputs["effort"] for trial in same.trials] == [4, 3]
    assert list(same.responses) == [0]
    other = MEASURES | {"effort": {"peak": "torque", "target": -1}}
    changed = load_optimizer(loop(warm_start=str(tmp_path), measures=other))
    assert [trial.outputs.get("effort") for trial in changed.trials] == [5, None]
    with pytest.raises(InputError, match=r"never measured 'effort'.*no series 'force'"):
        read_past(loop(warm_start=str(tmp_path), measures=other | {"effort": {"peak": "force"}}))


def test_a_table_gives_measures_as_numbers_and_formulas_follow(tmp_path):
    study = loop(warm_start=str(path := tmp_path / "past.csv"))
    path.write_text("kp,error,chatter,over,effort\n4,0.3,1,2,4\n")
    assert load_optimizer(study).trials[0].outputs["cost"] == 0.31
    path.write_text("kp,error,over,effort\n4,0.3,2,4\n")
    with pytest.raises(InputError, match="no column for cost, nor for chatter"):
        read_past(study)


def test_a_journal_of_format_3_opens_with_its_responses():
    history = journal.read(SAMPLES / "format-3")
    assert [trial.outputs["effort"] for trial in history.trials] == [4, 3, 5]
    assert [round(trial.outputs["top"], 2) for trial in history.trials] == [1.05, 1.05, 1.07]
    responses = replay(history).responses
    assert [responses.of(id)["torque"].values.max() for id in responses] == [4, 5]
