"""Coping with the disk: a full one, and one that forgets."""

import errno
import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from msafeopt.errors import InputError, RunError

_RESERVE_NAME = ".reserve"
_RESERVE_BYTES = 2**20
FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_NO_SUCH_CALL = (errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL, errno.ENOTTY)
_WRONG_PLACE = (errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOTDIR, errno.EEXIST, errno.ENOENT)


def cannot_write(path: Path, error: OSError) -> InputError | RunError:
    problem = f"cannot write to {path}: {error.strerror}."
    if error.errno in FULL:
        return RunError(
            f"{problem} Free some space on that disk, then give the same command again."
        )
    if error.errno in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
        return InputError(f"{problem} Choose a folder whose file system has locks, with --out.")
    if error.errno in (*_WRONG_PLACE, errno.ENAMETOOLONG):
        return InputError(f"{problem} Choose another folder with --out.")
    return RunError(f"{problem} Check the disk, then run the study again.")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """An OSError inside becomes the error that tells the user what to do."""
    try:
        yield
    except OSError as error:
        raise cannot_write(path, error) from None


def keep_reserve(folder: Path) -> None:
    """Set space aside, so that trials running when the disk fills can still be recorded."""
    try:
        # Random, or a compressing file system would set nothing aside.
        (folder / _RESERVE_NAME).write_bytes(os.urandom(_RESERVE_BYTES))
    except OSError as error:
        release_reserve(folder)
        raise cannot_write(folder, error) from None


def release_reserve(folder: Path) -> None:
    with suppress(OSError):
        (folder / _RESERVE_NAME).unlink()


def sync(descriptor: int) -> None:
    """Return once the file would outlast a power cut. macOS's `fsync` stops at the disk's cache."""
    if (full_sync := getattr(fcntl, "F_FULLFSYNC", None)) is not None:
        try:
            fcntl.fcntl(descriptor, full_sync)
            return
        except OSError as error:
            if error.errno not in _NO_SUCH_CALL:
                raise
    os.fsync(descriptor)


def write_whole(path: Path, content: bytes) -> None:
    """After a crash, the file is there with all of `content`, or is as it was."""
    draft = path.with_name(f".{path.name}.new")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            sync(file.fileno())
        draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise cannot_write(path, error) from None
    sync_folder(path.parent)
    sync_folder(path.parent.parent)


def sync_folder(folder: Path) -> None:
    """A new file's name, or a new folder's, is only safe once the folder above it is synced."""
    with suppress(OSError):  # Some file systems cannot sync a folder.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync(descriptor)
        finally:
            os.close(descriptor)
