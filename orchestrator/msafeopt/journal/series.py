"""Time series: one file for each trial, beside the journal."""

import shutil
import zipfile
from collections import UserList
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.journal import disk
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


def exists(folder: Path, trial: Trial) -> bool:
    return _path(folder, trial).is_file()


def load(folder: Path, trial: Trial) -> dict[str, Floats]:
    """Nothing if the file is missing or damaged."""
    if not trial.series:
        return {}
    try:
        with _path(folder, trial).open("rb") as file, np.load(file) as arrays:
            return {name: arrays[f"arr_{at}"] for at, name in enumerate(trial.series, 1)}
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return {}


def with_series(folder: Path, trials: Iterable[Trial]) -> list[Trial]:
    """The trials with their series among their outputs, as lists. Many are read on first use."""
    eager = sum(path.stat().st_size for path in (folder / FOLDER).glob("*.npz")) <= _EAGER

    def whole(trial: Trial) -> Trial:
        names = [name for name in trial.series if name not in trial.outputs]
        if not eager:
            return replace(
                trial, outputs=trial.outputs | {n: _Lazy(folder, trial, n) for n in names}
            )
        arrays = load(folder, trial)
        lists: dict[str, Any] = {name: arrays[name].tolist() if arrays else [] for name in names}
        return replace(trial, outputs=trial.outputs | lists)

    return [whole(trial) if trial.series else trial for trial in trials]


class _Lazy(UserList[Any]):
    def __init__(self, folder: Path, trial: Trial, name: str) -> None:
        self._place = folder.absolute(), trial, name

    @cached_property
    def data(self) -> list[Any]:  # type: ignore[override]
        folder, trial, name = self._place
        return list(load(folder, trial).get(name, np.empty(0)).tolist())

    def __getitem__(self, index: Any) -> Any:
        return self.data[index]


def _path(folder: Path, trial: Trial) -> Path:
    return folder / FOLDER / Path(trial.series_file or f"{trial.id}.npz").name
