"""Each command on a real disk that is nearly or wholly full."""

import os
import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import yaml
from tests.cluster.hosts import need_namespaces
from tests.steps import KEYS, logged, loop

from msafeopt import RunError, journal
from msafeopt.journal.recorder import record


@pytest.fixture
def leave_free(cli):
    """`runs` is a disk of its own, and this fills all but so many bytes of it."""
    need_namespaces()
    Path("loop.yaml").write_text(yaml.safe_dump(KEYS | {"evaluator": {"command": ["true"]}}))
    (disk := Path("runs").absolute()).mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=120m", "tmpfs", disk], check=True)

    def leave_free(size):
        with (disk / "ballast").open("wb") as ballast, suppress(OSError):
            free = os.statvfs(disk)
            os.posix_fallocate(ballast.fileno(), 0, free.f_bavail * free.f_frsize - size)

    yield leave_free
    subprocess.run(["umount", "--lazy", disk], check=True)


@pytest.mark.parametrize("command", ["ask", "run"])
def test_no_trial_starts_without_room_for_its_response(cli, leave_free, command):
    leave_free(90_000_000)
    answer = cli(command, "loop.yaml")
    assert (answer.code, answer.out.strip()) == (1, "")
    assert "90.0 MB free" in " ".join(answer.err.split())
    assert not (journal.exists("runs/loop") and journal.read("runs/loop").trials)


@pytest.mark.parametrize(("free", "kept"), [(90_000_000, True), (0, False)])
def test_a_run_judges_and_keeps_its_running_trials_and_starts_no_other(leave_free, free, kept):
    with record(loop(), Path("runs/loop")) as recorder:
        recorder.tell(recorder.ask().id, logged())
        whole, short = recorder.ask(), recorder.ask()
        Path("runs/loop/.reserve").write_bytes(bytes(8192))
        leave_free(free)
        assert recorder.tell(whole.id, logged(whole.params)).from_series == kept
        log = {name: samples[:15] for name, samples in logged(short.params).items()}
        assert recorder.tell(short.id, log).state == "failed"
        with suppress(RunError):
            assert recorder.ask() is None
    history = journal.read("runs/loop")
    assert (history.status, len(history.trials), len(history.ended)) == ("failed", 3, 3)
    assert "No space left" in history.stop.message


def test_tell_says_truly_whether_it_recorded(cli, leave_free):
    cli("ask", "loop.yaml")
    log = logged()
    np.savetxt("log.csv", np.transpose([*log.values()]), header=" ".join(log), comments="")
    leave_free(0)
    for result in (["--log", "log.csv"], ["--failed", "it broke " * 500]):
        refused = cli("tell", "loop.yaml", 0, *result)
        assert (refused.code, "Recorded" in refused.out) == (1, False)
        assert "nothing was recorded of trial 0" in refused.err
        assert journal.read("runs/loop").trials[0].state == "running"

    # The journal's last page still has room, and the tables have none.
    told = cli("tell", "loop.yaml", 0, "--cancel")
    assert (told.code, "Recorded" in told.out, "error" in told.err.lower()) == (0, True, False)
    assert journal.read("runs/loop").trials[0].state == "interrupted"
