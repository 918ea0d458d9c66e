import getpass
import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
from tests.made_up import (
    BUDGET_SPENT,
    append,
    ended,
    failed,
    servo,
    servo_trials,
    started,
    with_responses,
    write,
)
from tests.report.looped import SCENARIOS, looped, two_loads
from tests.steps import MEASURES, complete, loop
from tests.tracking.helpers import curve

from msafeopt import Optimizer, Study
from msafeopt.journal import entries
from msafeopt.journal.lock import claim
from msafeopt.journal.recorder import record
from msafeopt.report import write_tables
from msafeopt.report.files import LINK
from msafeopt.tracking.store import STEP_TAG
from msafeopt.trial import Stop

AT = {"torque": 1.0, "kp": -2.0}


def test_a_simulators_run_says_so_and_counts_no_violations(tmp_path, mirror):
    study = servo(safety={"simulator": True})
    run = mirror(write(tmp_path, study, [ended(study, 0, AT, {"error": 2, "speed": 12})]))
    assert run.data.tags["msafeopt.simulator"] == run.data.params["safety.simulator"] == "true"
    assert "Never run it on a machine" in run.data.tags["mlflow.note.content"]
    assert run.data.metrics["past_limit"] == 1
    assert "violations" not in run.data.metrics


def test_a_simulators_part_is_nested_under_the_machines_run(tmp_path, mirror, client):
    study = servo(simulator={"workers": 2})
    folder, bold = write(tmp_path, study, servo_trials(study, 2)), study.for_simulator()
    write(folder / "simulator", bold, servo_trials(bold, 3))
    for _ in range(2):
        parent = mirror(folder)
        under = f"tags.mlflow.parentRunId = '{parent.info.run_id}'"
        (child,) = client.search_runs([parent.info.experiment_id], under)
        assert (child.data.tags[STEP_TAG], parent.data.tags[STEP_TAG]) == ("3", "2")
        assert child.data.tags["msafeopt.simulator"] == "true"
        assert child.info.run_id in parent.data.tags["mlflow.note.content"]
        client.delete_run(parent.info.run_id)  # Its successor takes the child over.


def test_a_run_holds_the_settings_and_each_trial_at_its_rank(tmp_path, mirror, client):
    study = servo(known_optimum=1)
    trials = [
        ended(study, 0, AT, {"error": 9, "speed": 1}, basis="warm-start"),
        ended(study, 4, AT, {"error": 5, "speed": 4, "heat": 30, "note": "x"}, safe_fraction=0.25),
        failed(2, AT, "no power"),
        ended(study, 3, AT, {"error": 2, "speed": 12}, gain_bound=7.0),
        ended(study, 1, {**AT, "kp": 3.0}, {"error": 3, "speed": 6}),
    ]
    run = mirror(write(tmp_path, study, trials))
    expected = {
        "objective": [(1, 5), (3, 2), (4, 3)],
        "error": [(1, 5), (3, 2), (4, 3)],
        "best_objective": [(1, 5), (2, 5), (3, 5), (4, 3)],
        "violations": [(1, 0), (2, 0), (3, 1), (4, 1)],
        "kp": [(1, -2), (2, -2), (3, -2), (4, 3)],
        "margin.speed": [(1, 6), (3, -2), (4, 4)],
        "heat": [(1, 30)],
        "safe_fraction": [(1, 0.25)],
        "gain_bound": [(3, 7)],
        "trial_id": [(1, 4), (2, 2), (3, 3), (4, 1)],
        "cumulative_regret": [(1, 4), (3, 5), (4, 7)],
    }
    assert {key: curve(client, run.info.run_id, key) for key in expected} == expected
    assert run.data.params["constraints.speed.max"] == "10.0"
    assert run.data.params["search.rule"] == "optimistic"
    assert (run.info.status, run.info.run_name) == ("FINISHED", "servo")


def test_a_resumed_study_is_one_run_with_a_true_status_throughout(tmp_path, mirror, client):
    study = servo(budget=3, workers=2)
    first = mirror(write(tmp_path, study, servo_trials(study, 3), status=None))
    assert first.info.status == "KILLED"
    assert not [key for key in first.data.metrics if "regret" in key]
    with claim(tmp_path):
        append(tmp_path, entries.change(study.replace(budget=5), None), entries.start(manual=False))
        append(tmp_path, *map(entries.trial, servo_trials(study, 2, first=3)))
        (tmp_path / LINK).unlink()
        assert mirror(tmp_path).info.status == "RUNNING"
    append(tmp_path, entries.end("stopped", Stop("safety", "The safe end is not safe."), None))
    last = mirror(tmp_path)
    assert (last.info.run_id, last.info.status) == (first.info.run_id, "FAILED")
    assert last.data.tags["msafeopt.stop"] == "The safe end is not safe."
    assert (last.data.params["budget"], last.data.tags["now.budget"]) == ("3", "5")
    assert "now.workers" not in last.data.tags
    assert [step for step, _ in curve(client, last.info.run_id, "objective")] == [1, 2, 3, 4, 5]


def test_steps_that_are_sent_twice_are_stored_once(tmp_path, mirror, client):
    study = servo()
    run_id = mirror(write(tmp_path, study, servo_trials(study, 4))).info.run_id
    before = curve(client, run_id, "speed")
    client.set_tag(run_id, STEP_TAG, "1")
    assert mirror(tmp_path).data.tags[STEP_TAG] == "4"
    assert curve(client, run_id, "speed") == before


def test_names_that_mlflow_refuses_or_that_are_ours_get_keys_of_their_own(tmp_path, mirror):
    params = {"τ [N·m]": 1.0, "τ (N·m)": 2.0, "../up": 3.0, "violations": 4.0, "mode": "b"}
    ranges = {name: {"low": 0, "high": 9} for name in params} | {"mode": {"values": ["a", "b"]}}
    ranges["τ [N·m]"]["safe_end"] = "low"
    study = servo(
        name="a 'study' of 100%",
        parameters=ranges,
        objective={"minimize": "regret"},
        constraints={"v/max %": {"max": 10}},
    )
    outputs = {"regret": 5, "v/max %": 6, "": 7, "x" * 300: 8, "mode": 9, "a//b": 10}
    run = mirror(write(tmp_path, study, [ended(study, 0, params, outputs)]))
    renamed = json.loads(run.data.tags["msafeopt.renamed"])
    by_name = {renamed[key]: run.data.metrics[key] for key in renamed}
    assert by_name == {**params, **outputs, "margin.v/max %": 4}
    assert (run.data.metrics["violations"], run.data.metrics["mode"]) == (0, 1)
    assert "regret" not in run.data.metrics


def test_a_deleted_run_or_experiment_is_made_anew(tmp_path, mirror, client):
    study = servo(name="deleted")
    first = mirror(write(tmp_path, study, servo_trials(study, 2)))
    client.delete_experiment(first.info.experiment_id)
    second = mirror(tmp_path)
    assert client.get_experiment(second.info.experiment_id).name == "deleted-2"
    assert second.data.metrics == first.data.metrics


def test_the_files_are_attached_and_the_summary_names_the_run(tmp_path, mirror, client):
    study = servo(tracking={"uri": "http://ann:hunter2@localhost:1"})
    folder = write(tmp_path / "run", study, [ended(study, 0, AT, {"error": 1, "speed": 1})])
    write_tables(folder)
    run = mirror(folder)
    files = Path(client.download_artifacts(run.info.run_id, "", str(tmp_path)))
    assert (files / "trials.csv").read_text() == (folder / "trials.csv").read_text()
    assert json.loads((files / "summary.json").read_text())["mlflow_run_id"] == run.info.run_id
    assert run.data.tags["best.kp"] == "-2.0"
    assert "torque" in (files / "study.yaml").read_text()
    assert "hunter2" not in (files / "study.yaml").read_text() + str(run)


def test_many_trials_go_in_few_requests_and_a_lost_answer_doubles_nothing(
    tmp_path, mirror, client, gate, monkeypatch
):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    study = servo(name="lossy")
    write(tmp_path, study, servo_trials(study, 150))
    gate.fault = lambda path: "lose the answer" if path.endswith("runs/create") else None
    with pytest.raises(Exception, match="500"):
        mirror(tmp_path, gate.uri)
    batches = iter([None, "lose the answer"])
    gate.fault = lambda path: next(batches, None) if path.endswith("log-batch") else None
    with pytest.raises(Exception, match="500"):
        mirror(tmp_path, gate.uri)
    run = mirror(tmp_path, gate.uri)
    assert len(client.search_runs([run.info.experiment_id])) == 1
    for key in run.data.metrics:
        assert [step for step, _ in curve(client, run.info.run_id, key)] == list(range(1, 151))
    assert len(gate.requests) < 30


def test_a_measure_that_is_added_reaches_the_earlier_steps(tmp_path, mirror, client):
    with record(loop(), tmp_path, manual=True) as recorder:
        efforts = [(trial.id + 1, trial.params["kp"]) for trial in complete(recorder, 2)]
    assert curve(client, mirror(tmp_path).info.run_id, "effort") == efforts
    with record(loop(measures=MEASURES | {"top": {"max": "torque"}}), tmp_path, manual=True):
        assert curve(client, mirror(tmp_path).info.run_id, "top") == efforts


def test_the_latest_metrics_are_the_recommendations_also_after_a_resume(tmp_path, mirror, client):
    def trials(first, *results):
        made = [
            ended(study, id, {"torque": 1.0, "kp": kp}, {"error": error, "speed": speed})
            for id, (kp, error, speed) in enumerate(results, first)
        ]
        return with_responses(tmp_path, made)

    def latest():
        write_tables(tmp_path)
        run = mirror(tmp_path)
        keys = ("kp", "error", "objective", "best_objective", "regret", "margin.speed", "trial_id")
        return run.info.run_id, [run.data.metrics[key] for key in keys]

    study = started(known_optimum=1)
    # The best reading of all is at a setting that later broke the limit.
    results = (0.0, 5, 1), (0.1, 3, 2), (4.0, 1, 9), (4.0, 1, 11), (0.0, 5, 1)
    write(tmp_path, study, trials(0, *results))
    run_id, values = latest()
    assert values == [0.1, 3, 3, 3, 2, 8, 1]
    append(tmp_path, entries.warning("Nothing new."))
    latest()
    assert curve(client, run_id, "error") == list(enumerate([5, 3, 1, 1, 5, 3], 1))

    append(tmp_path, *map(entries.trial, trials(5, (0.2, 2, 3), (0.0, 5, 1))))
    assert latest() == (run_id, [0.2, 2, 2, 2, 1, 7, 5])
    assert curve(client, run_id, "violations") == list(enumerate([0, 0, 0, 1, 1, 1, 1], 1))
    for role, speed in (("best", 3), ("start", 1)):
        file = client.download_artifacts(run_id, f"{role}-series.npz", str(tmp_path))
        with np.load(file) as arrays:
            assert abs(arrays["velocity"]).max() == pytest.approx(speed, rel=1e-3)


RIG = """\
# As commissioned.
parameters:
  torque: {low: 0, high: 8, start: 1}
  kp: {low: -5, high: 5, start: 0}
objective: {minimize: error}
constraints: {speed: {max: 10}}
evaluator: {python: rig.py:evaluate, options: {serial: "1e3", ports: "1,5", tolerance: 1e-7}}
prior: ../simulator
"""


def test_a_run_names_its_user_code_settings_and_simulator(tmp_path, mirror, client):
    def git(*words):
        command = ["git", "-c", "user.name=a", "-c", "user.email=a@example.com", *words]
        return subprocess.check_output(command, cwd=file.parent, text=True).strip()

    def start():
        with record(study, tmp_path / "run"):
            return git("rev-parse", "HEAD")

    simulated = started(safety={"simulator": True})
    simulator = write(tmp_path / "simulator", simulated, servo_trials(simulated, 2))
    file = tmp_path / "code" / "rig.yaml"
    file.parent.mkdir()
    file.write_text(RIG)
    git("init", "-q")
    git("add", ".")
    git("commit", "-qm", "One")
    study = Study.load(file, ["constraints.speed.max=7"])
    first = start()
    git("commit", "-qm", "Two", "--allow-empty")
    file.write_text("edited")
    second = start()
    git("commit", "-qam", "After the run")

    assert "msafeopt.prior.run_id" not in mirror(tmp_path / "run").data.tags
    prior, run = mirror(simulator).info, mirror(tmp_path / "run")
    tags = run.data.tags
    assert (run.info.user_id, tags["mlflow.source.name"]) == (getpass.getuser(), str(file))
    assert tags["mlflow.source.git.commit"] == second
    assert tags["msafeopt.commits"] == f"{first} {second}-dirty"
    assert tags["msafeopt.prior.run_id"] == prior.run_id
    assert f"/{prior.experiment_id}/runs/{prior.run_id})" in tags["mlflow.note.content"]
    files = Path(client.download_artifacts(run.info.run_id, "", str(tmp_path)))
    assert Study.load(files / "study.yaml") == study
    assert (files / "study-as-written.yaml").read_text() == RIG

    client.set_tag(run.info.run_id, "mlflow.note.content", "Mine.")
    (simulator / "journal.jsonl").unlink()
    mirror(write(simulator, simulated, []))  # Another study, in the same folder.
    tags = mirror(tmp_path / "run").data.tags
    assert (tags["msafeopt.prior.run_id"], tags["mlflow.note.content"]) == (prior.run_id, "Mine.")


def test_a_run_ends_on_the_recommendations_worst_margins(tmp_path, mirror, monkeypatch):
    bench, best = two_loads()
    monkeypatch.setattr(Optimizer, "best", lambda self, context=None: best)
    write_tables(write(tmp_path, looped(scenarios=SCENARIOS), bench.trials))
    before = mirror(tmp_path).data.metrics
    assert before["speed.gain_margin"] == bench.trials[-1].outputs["speed.gain_margin"]
    assert (before["objective"], before["empty.error"]) == (5, 1)

    worse = bench.twin(best, sd=0.2, verifies=True)
    append(tmp_path, entries.start(manual=False), entries.trial(worse))
    append(tmp_path, entries.end("finished", BUDGET_SPENT, None))
    write_tables(tmp_path)
    after = mirror(tmp_path).data
    assert after.metrics["speed.gain_margin"] == worse.outputs["speed.gain_margin"]
    assert "(empty), phase margin" in after.tags["msafeopt.best.margins"]
