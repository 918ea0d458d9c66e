"""What macOS and SMB ask of a journal, as far as it can be seen without them."""

import errno
import fcntl
import os
from contextlib import suppress

import pytest
from tests.journal.studies import complete, servo

from msafeopt.errors import RunError
from msafeopt.journal import lock
from msafeopt.journal.recorder import record


@pytest.mark.parametrize(
    ("refusal", "expected"), [(None, ["full"]), (errno.ENOTSUP, ["full", "plain"])]
)
def test_a_full_sync_is_used_where_the_system_has_one(tmp_path, monkeypatch, refusal, expected):
    calls = []

    def control(descriptor, command):
        calls.append({51: "full"}[command])
        if refusal:
            raise OSError(refusal, os.strerror(refusal))

    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda _: calls.append("plain"))
    with record(servo(), tmp_path) as recorder:
        calls.clear()
        recorder.ask()
        assert calls == expected
        refusal = errno.EIO
        with pytest.raises(RunError, match="Check the disk"):
            recorder.ask()
        monkeypatch.setattr(recorder, "end", lambda: None)


def test_no_file_with_something_to_read_is_locked(tmp_path):
    def is_locked(path):
        with path.open("rb") as file, suppress(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            return False
        return True

    with record(servo(), tmp_path) as recorder:
        complete(recorder, 1)
        assert [path.stat().st_size for path in tmp_path.iterdir() if is_locked(path)] == [0, 0]
        assert f"process {os.getpid()}" in lock.holder(tmp_path)
