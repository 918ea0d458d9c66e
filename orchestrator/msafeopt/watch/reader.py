"""A study's folder, which may be empty as yet, or be removed and begun anew."""

from pathlib import Path

from msafeopt.errors import InputError
from msafeopt.journal import SIMULATOR, History, Reader, exists
from msafeopt.report.state import before_the_machine


class FolderReader:
    """A study and, until its machine has begun, its simulator."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._readers: dict[Path, Reader] = {}

    def read(self) -> tuple[History, History, str]:
        """The study, the part whose results are shown, and a version that changes when they do.

        InputError says why there is no study.
        """
        history, version = self._read(self._folder)
        if before_the_machine(history) and exists(self._folder / SIMULATOR):
            simulated, more = self._read(self._folder / SIMULATOR)
            return history, simulated, f"{version} {more}"
        return history, history, version

    def _read(self, folder: Path) -> tuple[History, str]:
        reader = self._readers.pop(folder, None)  # One that fails is not put back.
        if not (reader and reader.path.is_file() and reader.path.stat().st_size >= reader.size):
            reader = Reader(folder)
        if not reader.has_study():
            raise InputError(f"Waiting for a study to start in {folder}.")
        history = reader.read()
        self._readers[folder] = reader
        return history, f"{history.study_id} {reader.size} {history.status}"
