import csv
import json
import shutil
from pathlib import Path

import pytest
from tests.tracking.helpers import curve

from msafeopt import journal
from msafeopt.journal.replay import replay

RUN = Path("runs/bench")
SAMPLES = Path(__file__).parents[1] / "journal" / "samples"


@pytest.fixture
def finished(cli, bench):
    for id, (error, speed) in enumerate([(0.5, 1), (0.047, 1.5), (0.3, 21)]):
        cli("ask", bench)
        cli("tell", bench, id, f"error={error}", f"speed={speed}")
    return bench


def summary():
    return json.loads((RUN / "summary.json").read_text())


def test_the_journal_keeps_the_old_result_and_every_view_follows(cli, finished):
    before = (RUN / "journal.jsonl").read_bytes()
    assert (summary()["best"]["id"], summary()["violations"]) == (1, 1)
    assert cli("correct", finished, 1, "error=0.47", "--reason", "=typo").code == 0
    answer = cli("correct", finished, 2, "speed=2.1", "--reason", "<b>slipped</b>")
    assert "It was: VIOLATION" in answer.out
    assert (RUN / "journal.jsonl").read_bytes().startswith(before)
    assert (summary()["best"]["id"], summary()["violations"], summary()["warnings"]) == (2, 0, [])
    assert summary()["corrections"][0]["outputs"] == {"error": 0.047, "speed": 1.5}
    assert summary()["status"] == "finished"
    rows = list(csv.DictReader((RUN / "trials.csv").read_text().splitlines()))
    assert (rows[1]["error"], rows[1]["corrected"], rows[2]["safe"]) == ("0.47", "'=typo", "true")
    page = (RUN / "report.html").read_text()
    assert "was a violation, and no longer counts as one" in page
    assert "&lt;b&gt;slipped" in page


def test_a_discarded_result_leaves_room_for_another_trial(cli, finished):
    assert summary()["status"] == "stopped"
    assert cli("correct", finished, 2, "--discard", "--reason", "loose encoder").code == 0
    assert (summary()["completed"], summary()["status"]) == (2, "waiting")
    assert json.loads(cli("ask", finished, "--json").out)["id"] == 3


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("2 speed=2", "--reason"),
        ("2 --reason why", "give either"),
        ("2 speed=2 --discard --reason why", "give either"),
        ("2 heat=2 --reason why", "has no output heat"),
        ("2 speed=2,1 --reason why", "decimals with a point"),
        ("9 speed=2 --reason why", "there is no trial 9"),
    ],
)
def test_a_mistake_is_refused_and_nothing_is_written(cli, finished, words, message):
    before = (RUN / "journal.jsonl").read_bytes()
    answer = cli("correct", finished, *words.split())
    assert (answer.code, message in answer.err) == (2, True)
    assert (RUN / "journal.jsonl").read_bytes() == before


def test_mlflow_follows_and_agrees_on_the_best(cli, finished):
    from mlflow import MlflowClient

    finished.write_text(finished.read_text().replace("enabled: false", "enabled: true"))
    assert cli("sync", RUN).code == 0
    old = summary()["mlflow_run_id"]
    assert cli("correct", finished, 2, "speed=2.1", "error=0.01", "--reason", "typo").code == 0
    client, best = MlflowClient(f"sqlite:///{Path.cwd()}/mlflow.db"), summary()["best"]
    (run,) = client.search_runs([client.get_run(old).info.experiment_id])
    assert run.info.run_id == summary()["mlflow_run_id"]
    assert curve(client, run.info.run_id, "violations") == [(1, 0), (2, 0), (3, 0)]
    assert run.data.tags["msafeopt.best.trial"] == str(best["id"]) == "2"
    assert float(run.data.tags["msafeopt.best.upper"]) == best["estimate"]["upper"]
    assert curve(client, old, "violations")[-1] == (3, 1)


def test_a_journal_of_format_1_takes_a_correction_and_no_byte_of_it_changes(cli):
    shutil.copytree(SAMPLES / "format-1", "old")
    before, history = Path("old/journal.jsonl").read_bytes(), journal.read("old")
    Path("old.yaml").write_text(history.study.model_dump_json(exclude_defaults=True))
    id, name = next(t.id for t in history.ended if t.safe), history.study.objective.output
    assert (
        cli("correct", "old.yaml", id, f"{name}=77", "--reason", "typo", "--out", "old").code == 0
    )
    after = Path("old/journal.jsonl").read_bytes()
    assert json.loads(after.removeprefix(before).splitlines()[0])["format"] == journal.FORMAT
    trials = journal.read("old").trials
    assert [t for t in trials if t.id != id] == [t for t in history.trials if t.id != id]
    assert trials[id].outputs[name] == 77


def test_a_journal_of_format_2_reads_whole():
    history = journal.read(SAMPLES / "format-2")
    assert [(t.id, t.repeat_of) for t in history.trials if t.repeat_of is not None] == [(13, 12)]
    assert [(t.id, t.state) for t in history.trials if t.corrections] == [
        (3, "completed"),
        (5, "interrupted"),
    ]
    assert replay(history).doubted == [12]
