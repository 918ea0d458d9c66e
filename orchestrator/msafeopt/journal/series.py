"""Time series: one file for each trial, beside the journal."""

import copy
import hashlib
import io
import zipfile
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.npyio import NpzFile

from msafeopt.arrays import Floats
from msafeopt.journal import disk
from msafeopt.journal.lazy import Later, LazyDict
from msafeopt.trial import Trial

FOLDER = "series"
UNREADABLE = (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)
_EAGER = 30_000_000
"""Bytes of series that are worth loading unasked."""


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


def load(folder: Path, trial: Trial, only: Collection[str] | None = None) -> dict[str, Floats]:
    """Nothing if the file is missing or damaged, or is not the one that was written."""
    if not trial.series:
        return {}
    with suppress(*UNREADABLE), opened(folder, trial) as arrays:
        return {
            name: arrays[f"arr_{at}"]
            for at, name in enumerate(trial.series, 1)
            if only is None or name in only
        }
    return {}


def opened(folder: Path, trial: Trial) -> NpzFile:
    """The trial's file. This, and reading from it, raise what is in `UNREADABLE`."""
    content = path_of(folder, trial).read_bytes()
    if trial.series_checksum not in (None, hashlib.sha256(content).hexdigest()):
        raise ValueError("its checksum does not match")
    return NpzFile(io.BytesIO(content))


def with_series(folder: Path, trials: Iterable[Trial]) -> list[Trial]:
    """The trials with their series among their outputs, as lists. Many are read on first use."""
    eager = sum(path.stat().st_size for path in (folder / FOLDER).glob("*.npz")) <= _EAGER
    return [
        _with_series(folder.absolute(), each, eager) if each.series else each for each in trials
    ]


def _with_series(folder: Path, trial: Trial, eager: bool) -> Trial:
    outputs = LazyDict(trial.outputs)
    for name in trial.series:
        if name not in trial.outputs:
            outputs[name] = Later(_as_list, folder, trial, name)
        # What was returned as a table is one again.
        table, dot, _ = name.partition(".")
        if dot and table not in trial.series and isinstance(trial.outputs.get(table, {}), dict):
            outputs[table] = Later(_as_table, folder, trial, table)
    return replace(trial, outputs=dict(outputs) if eager else outputs)


def _as_list(folder: Path, trial: Trial, name: str) -> list[Any]:
    return list(load(folder, trial, only=[name]).get(name, np.empty(0)).tolist())


def _as_table(folder: Path, trial: Trial, table: str) -> dict[str, Any]:
    whole = copy.deepcopy(trial.outputs.get(table, {}))
    names = [name for name in trial.series if name.startswith(f"{table}.")]
    for name, samples in load(folder, trial, only=names).items():
        place, steps = whole, name.split(".")[1:]
        while len(steps) > 1 and isinstance(place.setdefault(steps[0], {}), dict):
            place = place[steps.pop(0)]
        place[".".join(steps)] = samples.tolist()
    return dict(whole)


def path_of(folder: Path, trial: Trial) -> Path:
    return folder / FOLDER / Path(trial.series_file or f"{trial.id}.npz").name
