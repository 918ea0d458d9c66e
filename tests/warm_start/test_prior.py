"""A simulator's study as a prior: what reaches the optimiser, and what the user is told."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from tests import steps
from tests.journal.studies import complete, servo
from tests.steps import MEASURES, TIME, logged, loop, same_responses

from msafeopt import InputError, Optimizer, journal, load_optimizer
from msafeopt.cli import main
from msafeopt.journal.recorder import Recorder, record
from msafeopt.journal.replay import replay
from msafeopt.optimizer import prior_responses
from msafeopt.optimizer.responses import size_of
from msafeopt.report.pages.predictions import optimizers_at
from msafeopt.warm_start import Past, read_past

GAINS = (3.0, 4.0, 6.0, 9.0, 13.0, 25.0)


def simulated(folder, respond=logged, **keys):
    """Its path, for `prior`."""
    past = [Past({"kp": kp}, respond({"kp": kp}), {}, False, "") for kp in GAINS]
    with record(loop(**keys), folder / "simulator", past=past, manual=True):
        return str(folder / "simulator")


def begun(folder, study, trials=1):
    with record(study, folder / "rig", past=lambda: read_past(study), manual=True) as recorder:
        steps.complete(recorder, trials)
    return journal.read(folder / "rig")


@pytest.mark.parametrize("room", [10**8, 30_000])
def test_every_way_in_has_the_same_curves_and_trials_without_the_simulator(
    tmp_path, monkeypatch, room
):
    monkeypatch.setattr(prior_responses, "MOST_BYTES", room)
    study = loop(prior=simulated(tmp_path))
    loaded = load_optimizer(study)
    begun(tmp_path, study, 2)
    shutil.rmtree(tmp_path / "simulator")
    history = begun(tmp_path, study, 3)
    assert [t.params for t in history.trials] == [t.params for t in steps.complete(loaded, 5)]
    assert list(loaded.prior_responses) == [0, 1, 2, 3, 4, 5]
    assert sum(size_of(loaded.prior_responses.of(id)) for id in range(6)) <= room
    assert history.prior[2].outputs == Optimizer(study).add({"kp": 6}, logged({"kp": 6})).outputs
    final = replay(history)
    with Recorder(study, history.folder) as recorder:
        for other in (recorder.optimizer, final, *optimizers_at(history, final, [1])):
            assert same_responses(loaded.prior_responses, other.prior_responses)
    assert not history.warnings


def test_a_large_prior_is_thinned_in_time_and_keeps_its_peaks_and_its_jumps(monkeypatch):
    monkeypatch.setattr(prior_responses, "MOST_BYTES", 400_000)
    optimizer, log = Optimizer(loop()), logged(time=np.linspace(0, 3, 2000))
    log["torque"] = np.where(np.arange(2000) < 777, 0.0, 1.0) + np.linspace(0, 1, 2000) ** 2
    log["torque"][1500:1521] -= 3 * np.hanning(21)
    for _ in range(40):
        optimizer.add_prior({"kp": 4}, log)
    held = optimizer.prior_responses
    assert list(held) == list(range(40))
    assert sum(size_of(held.of(id)) for id in held) <= 400_000
    for responses in (held.of(0), held.of(39)):
        assert responses["angle"].at(log["time"])[:, 0] == pytest.approx(log["angle"], abs=0.002)
        assert responses["torque"].values.min() == log["torque"].min()
        assert set(log["time"][776:778]) < set(responses["torque"].clock)


def test_curves_that_cannot_be_thinned_to_fit_leave_the_first_and_all_numbers(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(prior_responses, "MOST_BYTES", 4_000)
    read, added = load_optimizer(loop(prior=simulated(tmp_path))), Optimizer(loop())
    for kp in GAINS:
        added.add_prior({"kp": kp}, logged({"kp": kp}))
    assert list(read.prior_responses) == list(added.prior_responses) == [0, 1, 2]
    assert "3 of the 6 results" in read.warnings[0]


def test_the_simulators_cliffs_reach_the_prior(tmp_path):
    def respond(params):
        log = logged(params)
        if params["kp"] == 6:
            return {}
        if params["kp"] == 9:
            log["angle"][300:] = np.nan
        if params["kp"] == 13:
            log["torque"][300:] = np.inf
        return log

    history = begun(tmp_path, loop(prior=simulated(tmp_path, respond)))
    assert [(t.state, t.safe) for t in history.prior[1:]] == [
        ("completed", True),
        ("failed", None),
        ("failed", None),
        ("failed", False),
        ("completed", False),
    ]
    assert list(replay(history).prior_responses) == [0, 1, 5]


@pytest.mark.parametrize("harm", ["delete", "cut", "flip"])
def test_a_study_goes_on_from_the_numbers_when_its_copy_is_lost(tmp_path, harm):
    study = loop(prior=simulated(tmp_path))
    path = begun(tmp_path, study).folder / "series" / "prior.npz"
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.unlink()
    if harm != "delete":
        path.write_bytes(content[:1000] if harm == "cut" else content)
    history = begun(tmp_path, study, 2)
    assert [trial.safe for trial in history.trials] == [True] * 3
    assert "The curves of 6 of the prior's 6 results are missing" in history.warnings[0]


def test_a_prior_that_was_kept_as_a_file_for_each_result_still_opens():
    history = journal.read(Path(__file__).parents[1] / "journal/samples/format-3-prior")
    held = replay(history).prior_responses
    assert [held.of(id)["torque"].values.max() for id in held] == [4, 4]


def without(name):
    return lambda params: {k: v for k, v in logged(params).items() if k != name}


def given_effort(params):
    return without("torque")(params) | {"effort": params["kp"], "chatter": 0}


def two_torques(params):
    return logged(params) | {"torque": np.outer(logged(params)["torque"], [1, 0.5])}


OTHER_MEASURES = {
    "measures": {"cost": {"rms": "angle", "target": 1}},
    "constraints": {"cost": {"max": 9}},
}
NO_EFFORT = {
    "measures": {name: MEASURES[name] for name in ("error", "over")} | {"cost": MEASURES["error"]},
    "constraints": {"over": {"max": 25}},
}


@pytest.mark.parametrize(
    ("respond", "keys", "said"),
    [
        (lambda params: logged(params, 5 * np.linspace(0, 1, 90) ** 2), {}, None),
        (lambda params: logged(params) | {"time": TIME + 1.7e9}, {}, None),
        (logged, OTHER_MEASURES, None),
        (lambda params: logged(params) | {"time": 1000 * TIME}, {}, "ends at 3000 there"),
        (without("time"), {}, "ends at 600 there, and at 3 here"),
        (two_torques, {}, "has 2 columns there, and 1 here"),
        (given_effort, {}, "by their numbers alone, as that study defined them. In trial 0, there"),
        (without("torque"), NO_EFFORT, "never measured 'effort', so it says nothing of that limit"),
    ],
)
def test_a_simulator_that_is_written_otherwise_works_or_says_why_not(tmp_path, respond, keys, said):
    history = begun(tmp_path, loop(prior=simulated(tmp_path, respond, **keys)), 5)
    assert all(trial.safe for trial in history.trials)
    assert all(trial.state == "completed" for trial in history.prior)
    assert len(list(replay(history).prior_responses)) == (0 if said else 6)
    assert said in " ".join(history.warnings) if said else not history.warnings


def test_a_prior_must_have_the_objective(tmp_path):
    keys = NO_EFFORT | {"measures": {"over": MEASURES["over"]}, "objective": {"minimize": "over"}}
    with pytest.raises(InputError, match=r"never measured 'cost'.*no series 'torque'"):
        read_past(loop(prior=simulated(tmp_path, without("torque"), **keys)))


def test_a_study_with_a_prior_is_not_told_that_it_was_never_read(tmp_path, capsys, caplog):
    (tmp_path / "sim.csv").write_text("torque,gain,error,speed\n1,0,0.5,3\n2,0.3,0.3,4\n")
    study, folder = servo(prior=str(tmp_path / "sim.csv")), tmp_path / "run"
    (tmp_path / "servo.yaml").write_text(study.model_dump_json(exclude_defaults=True))
    with record(study, folder, past=read_past(study), manual=True) as recorder:
        complete(recorder, 3)
    correct = ["correct", tmp_path / "servo.yaml", 1, "error=0.9", "--reason", "misheard"]
    for words in (["report", folder], [*correct, "--out", folder]):
        with pytest.raises(SystemExit) as ending:
            main([str(word) for word in words])
        assert not ending.value.code
        assert "reads no files" not in capsys.readouterr().err + caplog.text
    assert "misheard" in (folder / "report.html").read_text()
