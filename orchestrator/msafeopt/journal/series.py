"""Time series: one file for each trial, beside the journal."""

import hashlib
import io
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.lib.npyio import NpzFile

from msafeopt.arrays import Floats
from msafeopt.journal import disk
from msafeopt.trial import Trial

FOLDER = "series"
UNREADABLE = (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)


def save(
    folder: Path, trial: Trial, arrays: Mapping[str, Floats], *, durably: bool = False
) -> Trial:
    """Returns the trial as the journal should have it. Raises OSError."""
    content = io.BytesIO()
    np.savez(content, np.array(list(arrays)), *arrays.values())
    checksum = write(path_of(folder, trial), content.getvalue(), durably=durably)
    return replace(trial, series=list(arrays), series_checksum=checksum)


def write(path: Path, content: bytes, *, durably: bool) -> str:
    """Returns the file's checksum. With `durably`, it would outlast a power cut by then."""
    if not path.parent.is_dir():
        path.parent.mkdir()
        disk.sync_folder(path.parent.parent)
    try:
        with path.open("wb") as file:
            file.write(content)
            if durably:
                file.flush()
                disk.sync(file.fileno())
                disk.sync_folder(path.parent)
    except OSError:
        path.unlink(missing_ok=True)  # The journal needs the space.
        raise
    return hashlib.sha256(content).hexdigest()


def load(folder: Path, trial: Trial) -> dict[str, Floats]:
    """Nothing if the file is missing or damaged, or is not the one that was written."""
    if not trial.series:
        return {}
    with suppress(*UNREADABLE), opened(folder, trial) as arrays:
        return {name: arrays[f"arr_{at}"] for at, name in enumerate(trial.series, 1)}
    return {}


def opened(folder: Path, trial: Trial) -> NpzFile:
    """The trial's file. This, and reading from it, raise what is in `UNREADABLE`."""
    content = path_of(folder, trial).read_bytes()
    if trial.series_checksum not in (None, hashlib.sha256(content).hexdigest()):
        raise ValueError("its checksum does not match")
    return NpzFile(io.BytesIO(content))


def path_of(folder: Path, trial: Trial) -> Path:
    return folder / FOLDER / Path(trial.series_file or f"{trial.id}.npz").name
