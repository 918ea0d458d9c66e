"""What is kept between commands by hand may save time, and must change nothing else."""

import json
import shutil
from pathlib import Path

import pytest
import yaml
from tests.logs import write_csv
from tests.steps import KEYS, logged

from msafeopt import journal
from msafeopt.journal import replay, series
from msafeopt.model import fit
from msafeopt.signals import cache, ringing

RUN = Path("run")
CACHE = RUN / cache.FOLDER


@pytest.fixture
def step(cli):
    """Runs one trial by hand, calling `between` before each command."""
    Path("loop.yaml").write_text(yaml.safe_dump(KEYS | {"budget": 20}, sort_keys=False))

    def step(between=lambda: None):
        between()
        trial = json.loads(cli("ask", "loop.yaml", "--out", RUN, "--json").out)
        columns = logged(trial["params"])
        columns["angle"] = columns["angle"] + 1e-6 * trial["id"]  # One log cannot be told twice.
        log = write_csv(Path("log.csv"), columns)
        between()
        assert cli("tell", "loop.yaml", trial["id"], "--log", log, "--out", RUN).code == 0

    return step


def status(cli):
    return json.loads(cli("status", RUN, "--json").out)


def delete():
    shutil.rmtree(CACHE, ignore_errors=True)


def change_a_digit():
    for path in CACHE.glob("*"):
        content = bytearray(path.read_bytes())
        content[-2] ^= 1
        path.write_bytes(content)


def swap():
    paths = sorted(CACHE.glob("*.responses"))
    for path, content in zip(paths, [each.read_bytes() for each in paths[::-1]], strict=True):
        path.write_bytes(content)


def block():
    delete()
    if RUN.exists():
        CACHE.touch()


def test_the_trials_are_the_same_whatever_becomes_of_the_cache(step):
    def trials(between):
        shutil.rmtree(RUN, ignore_errors=True)
        for _ in range(5):
            step(between=between)
        return [(t.params, t.bounds, t.notes, t.outputs) for t in journal.read(RUN).trials]

    kept = trials(lambda: None)
    for mishap in (delete, change_a_digit, swap, block):
        assert trials(mishap) == kept, mishap.__name__


def test_old_results_are_not_worked_through_again_and_status_builds_no_model(
    cli, step, monkeypatch
):
    for _ in range(3):
        step()
    cli("ask", "loop.yaml", "--out", RUN)
    with monkeypatch.context() as patch:
        patch.delattr(series, "load")
        patch.delattr(replay, "replay")
        patch.delattr(ringing, "decay_ratios")
        patch.delattr(fit, "misfit")
        assert cli("ask", "loop.yaml", "--out", RUN).code == 0
        quick = status(cli)
    delete()
    assert status(cli) == quick
    assert not CACHE.exists()


@pytest.mark.parametrize("change", ["journal", "series", "code"])
def test_status_does_not_show_what_was_found_before_a_change(cli, step, monkeypatch, change):
    for _ in range(3):
        step()
    before, stale = status(cli), (CACHE / "findings").read_bytes()
    if change == "journal":
        cli("correct", "loop.yaml", before["best"]["id"], "--discard", "--reason=x", "--out", RUN)
        (CACHE / "findings").write_bytes(stale)
    elif change == "series":
        (RUN / "series" / "0.npz").write_bytes(b"damaged")
    else:
        monkeypatch.setattr(cache, "_code", lambda: "another release")
    replayed, real = [], replay.replay
    monkeypatch.setattr(replay, "replay", lambda history: replayed.append(1) or real(history))
    after = status(cli)
    assert replayed
    delete()
    assert status(cli) == after


def test_a_series_that_is_damaged_after_it_was_cached_is_lost_and_said_so_once(cli, step):
    for _ in range(3):
        step()
    path = RUN / "series" / "0.npz"
    path.write_bytes(path.read_bytes()[::-1])
    warning = "The series of trial 0 are missing or damaged"
    assert warning in cli("ask", "loop.yaml", "--out", RUN).err
    assert warning not in cli("tell", "loop.yaml", 3, "--cancel", "--out", RUN).err
    assert warning not in cli("ask", "loop.yaml", "--out", RUN).err
    assert warning in cli("status", RUN).err
