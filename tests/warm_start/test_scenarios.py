"""Earlier results with scenarios and loops, from a run's folder and from its trials.csv."""

import numpy as np
import pytest
from scipy.signal import lfilter

from msafeopt import InputError, Study, journal, load_optimizer
from msafeopt.journal.recorder import record
from msafeopt.report import write_tables
from msafeopt.warm_start import read_past

DT = 0.005
TIME = np.arange(0, 4, DT)
KEYS = {
    "parameters": {"kp": {"low": 2, "high": 60, "log": True, "start": 10}},
    "scenarios": {"light": {"mass": 1}, "-heavy": {"mass": 1.5}},
    "measures": {"error": {"iae": "speed", "target": 1}, "effort": {"peak": "push", "after": 2}},
    "loops": {"drive": {"command": "push", "added": "wiggle", "amplitude": 1}},
    "objective": {"minimize": "error"},
    "constraints": {"effort": {"max": 50}, "drive.phase_margin": {"min": 30}},
    "tracking": {"enabled": False},
    "budget": 8,
}


def drive(params, trial):
    """A mass whose speed is controlled, three samples late."""
    wiggle, gain = trial.excitation("drive", TIME), DT / trial.context["mass"]
    speed = lfilter([0, 0, 0, gain], [1, -1, 0, gain * params["kp"]], params["kp"] + wiggle)
    push = params["kp"] * (1 - speed) + wiggle
    return {"time": TIME, "speed": speed, "push": push, "wiggle": wiggle}


def run_in(folder, study):
    with record(study, folder, past=lambda: read_past(study)) as recorder:
        while trial := recorder.ask():
            recorder.tell(trial.id, drive(trial.params, trial))
    write_tables(folder)
    return journal.read(folder)


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    history = run_in(tmp_path_factory.mktemp("old"), Study(**KEYS))
    assert all(trial.safe for trial in history.trials)
    assert {t.scenario for t in history.trials if t.twin_of is not None} == set(KEYS["scenarios"])
    return history


@pytest.mark.parametrize("file", ["", "trials.csv"])
@pytest.mark.parametrize("key", ["warm_start", "prior"])
def test_each_setting_comes_back_once_in_its_scenario_with_its_margins(old, tmp_path, key, file):
    new = run_in(tmp_path, Study(**KEYS | {key: str(old.folder / file), "budget": 3}))
    taken = new.prior or [trial for trial in new.trials if trial.basis == "warm-start"]
    plain = [trial for trial in old.ended if trial.twin_of is None]
    twins = {trial.twin_of: trial for trial in old.ended}
    assert len(plain) == len(taken) < len(old.ended)
    for was, now in zip(plain, taken, strict=True):
        twin = twins.get(was.id, was)
        assert (now.params, now.scenario, now.context) == (was.params, was.scenario, was.context)
        assert now.outputs["error"] == pytest.approx(was.outputs["error"])
        assert now.outputs.get("drive.phase_margin") == twin.outputs.get("drive.phase_margin")
        assert now.loops == ({} if file else twin.loops)
    assert [trial.safe for trial in new.trials if trial.uses_budget] == [True] * 3


@pytest.mark.parametrize("file", ["", "trials.csv"])
def test_a_limit_that_only_a_twin_breaks_is_not_lost(old, file):
    worst = max(old.trials, key=lambda trial: trial.outputs["effort"] * (trial.twin_of is not None))
    calm = old.trials[worst.twin_of].outputs["effort"]
    assert worst.outputs["effort"] > calm
    limits = {"effort": {"max": (worst.outputs["effort"] + calm) / 2}}
    study = Study(**KEYS | {"warm_start": str(old.folder / file), "constraints": limits})
    broken = [(t.params, t.scenario) for t in load_optimizer(study).trials if t.safe is False]
    assert (worst.params, worst.scenario) in broken


@pytest.mark.parametrize("file", ["", "trials.csv"])
def test_a_result_vouches_only_for_its_own_scenario(old, file, caplog):
    keys = KEYS | {"warm_start": str(old.folder / file)}
    past = read_past(Study(**keys | {"scenarios": {"light": {"mass": 1}, "new": {"mass": 3}}}))
    assert {each.scenario for each in past} == {"light"}
    assert "'-heavy' is not in light, new" in caplog.text
    with pytest.raises(InputError, match="several scenarios"):
        read_past(Study(**keys | {"scenarios": {}}))


def test_data_must_say_which_scenario_it_is_of(old, tmp_path, caplog):
    changed = {"warm_start": str(old.folder), "scenarios": {"light": {"mass": 2}}}
    with pytest.raises(InputError, match="other values in the scenario 'light'"):
        read_past(Study(**KEYS | changed))
    (table := tmp_path / "past.csv").write_text("kp,error,effort\n10,0.1,10\n")
    with pytest.raises(InputError, match="scenario"):
        read_past(Study(**KEYS, warm_start=str(table)))
    assumed = {"path": str(table), "assume": {"scenario": "-heavy"}}
    assert load_optimizer(Study(**KEYS, warm_start=assumed)).trials[0].context == {"mass": 1.5}
    assert [each.scenario for each in read_past(Study(**KEYS, prior=str(table)))] == [None]
    table.write_text("kp,Scenario,error,effort\n10,LIGHT,0.1,10\n20,ligt,0.1,99\n")
    assert len(read_past(Study(**KEYS, warm_start=str(table)))) == 1
    assert "1 of those broke a limit" in caplog.text
