"""Files in series/ are known by their checksums, and a prior by the study's own copy."""

import shutil
from pathlib import Path

import pytest
import yaml
from tests.steps import KEYS, complete, logged, loop

from msafeopt import journal, load_optimizer
from msafeopt.cli import main
from msafeopt.journal import series
from msafeopt.journal.recorder import record
from msafeopt.journal.replay import replay
from msafeopt.warm_start import read_past

SAMPLES = Path(__file__).parent / "samples"


def begin(study, folder):
    with record(study, folder, past=lambda: read_past(study)) as recorder:
        return complete(recorder, study.budget)


def test_a_violation_stays_one_when_its_file_is_replaced_by_a_safe_trials(tmp_path, caplog):
    with record(loop(), tmp_path, manual=True) as recorder:
        complete(recorder, 1)
        assert recorder.tell(recorder.ask().id, logged({"kp": 25})).safe is False
    shutil.copy(tmp_path / "series/0.npz", tmp_path / "series/1.npz")
    optimizer = load_optimizer(loop(warm_start=str(tmp_path)))
    assert [trial.safe for trial in optimizer.trials] == [True, False]
    assert "such as trial 1, are missing, damaged or replaced" in caplog.text


def test_every_file_has_its_checksum_in_the_journal(tmp_path):
    begin(loop(budget=2), old := tmp_path / "old")
    begin(study := loop(budget=1, warm_start=str(old), prior=str(old)), new := tmp_path / "new")
    with record(study, new, manual=True) as recorder:
        recorder.correct(2, logged({"kp": 5}), "the wrong log")
        recorder.correct(1, {"over": 1}, "by hand")
    history = journal.read(new)
    assert all(series.load(new, trial) for trial in history.trials)
    assert list(replay(history).prior_responses) == [0, 1]

    for path in (new / "series").iterdir():
        with path.open("ab") as file:
            file.write(b"\0")  # NumPy would still read it.
    assert not any(series.load(new, trial) for trial in history.trials)
    assert not list(replay(history).prior_responses)


def test_a_journal_of_format_4_opens_with_its_responses():
    history = journal.read(SAMPLES / "format-4")
    optimizer = replay(history)
    assert [(t.basis, t.safe) for t in history.trials][1:] == [
        ("warm-start", True),
        ("seed", True),
        ("model", False),
    ]
    assert all(trial.series_checksum for trial in (*history.trials, *history.prior))
    assert (list(optimizer.responses), list(optimizer.prior_responses)) == ([0, 1, 2, 3], [0, 1])
    assert (history.status, history.stop.kind) == ("stopped", "safety")


def test_a_journal_of_format_4_opens_with_its_guides_scenarios_loops_and_verification():
    history = journal.read(SAMPLES / "format-4-guided")
    optimizer, first = replay(history), history.trials[:4]
    assert history.prior == history.guides
    assert list(optimizer.prior_responses) == [guide.id for guide in history.guides] != []
    assert [t.scenario for t in first] == ["light", "light", "heavy", "heavy"]
    assert [(t.twin_of, t.excited, bool(t.loops)) for t in first[2:]] == [
        (None, False, False),
        (2, True, True),
    ]
    assert [t.verifies for t in history.trials] == [False] * 4 + [True] * 4
    assert [each.verdict for each in history.verifications] == ["passed"]
    assert optimizer.best().params == {"kp": 10}


@pytest.mark.parametrize("key", ["warm_start", "prior"])
def test_check_needs_no_source_that_was_copied(tmp_path, capsys, key):
    begin(loop(budget=2), old := tmp_path / "old")
    (file := tmp_path / "loop.yaml").write_text(yaml.safe_dump(KEYS | {key: str(old)}))
    begin(loop(budget=1, **{key: str(old)}), tmp_path / "new")
    shutil.rmtree(old)
    for out, code in (("new", 0), ("other", 2)):
        with pytest.raises(SystemExit, match=str(code)):
            main(["check", str(file), "--out", str(tmp_path / out)])
    assert "2 experiments" in capsys.readouterr().out


def test_a_source_that_has_not_finished_is_said_to_be_so(tmp_path, caplog):
    old = tmp_path / "old"
    with record(loop(), old) as running:
        complete(running, 2)
        read_past(loop(warm_start=str(old)))
        assert "is still running. Only its 2 results" in caplog.text
        begin(loop(budget=1, prior=str(old)), tmp_path / "early")
    begin(loop(budget=1, prior=str(old)), tmp_path / "late")
    assert "is still running" in journal.read(tmp_path / "early").warnings[0]
    assert "has not finished" in journal.read(tmp_path / "late").warnings[0]
