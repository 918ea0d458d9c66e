"""Time series: one file for each trial, beside the journal."""

import copy
import shutil
import zipfile
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.journal import disk
from msafeopt.journal.lazy import Later, LazyDict
from msafeopt.trial import Trial

FOLDER = "series"
_SPARE = 100_000_000
"""Bytes of the disk that are left to the journal."""
_EAGER = 30_000_000
"""Bytes of series that are worth loading unasked."""


def save(
    folder: Path, trial: Trial, arrays: Mapping[str, Floats], *, durably: bool = False
) -> None:
    """With `durably`, the file would outlast a power cut once this returns. Raises OSError."""
    if shutil.disk_usage(folder).free < _SPARE:
        raise OSError(0, "the disk is nearly full")
    (folder / FOLDER).mkdir(exist_ok=True)
    with _path(folder, trial).open("wb") as file:
        np.savez(file, np.array(list(arrays)), *arrays.values())
        if durably:
            file.flush()
            disk.sync(file.fileno())
            disk.sync_folders_of(_path(folder, trial))


def load(folder: Path, trial: Trial, only: Collection[str] | None = None) -> dict[str, Floats]:
    """Nothing if the file is missing or damaged."""
    if not trial.series:
        return {}
    try:
        with _path(folder, trial).open("rb") as file, np.load(file) as arrays:
            return {
                name: arrays[f"arr_{at}"]
                for at, name in enumerate(trial.series, 1)
                if only is None or name in only
            }
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return {}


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


def _path(folder: Path, trial: Trial) -> Path:
    return folder / FOLDER / Path(trial.series_file or f"{trial.id}.npz").name
