"""A study's folder, which may be empty as yet, or be removed and begun anew."""

from pathlib import Path

from msafeopt.errors import InputError
from msafeopt.journal import SIMULATOR, History, Reader, exists
from msafeopt.report.state import before_the_machine


class Following:
    def __init__(self, folder: Path) -> None:
        self._folder, self._reader = folder, Reader(folder)

    def read(self) -> tuple[History, str]:
        """The study, and a version that changes when it does. InputError says why there is none."""
        path = self._reader.path
        if not path.is_file() or path.stat().st_size < self._reader.size:
            self._reader = Reader(self._folder)
        try:
            if not self._reader.has_study():
                raise InputError(f"Waiting for a study to start in {self._folder}.")
            history = self._reader.read()
        except InputError:
            self._reader = Reader(self._folder)
            raise
        return history, f"{history.study_id} {self._reader.size} {history.status}"


class Parts:
    """A study and, until its machine has begun, its simulator."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._own, self._simulator = Following(folder), Following(folder / SIMULATOR)

    def read(self) -> tuple[History, History, str]:
        """The study, the part whose results are shown, and a version of both."""
        history, version = self._own.read()
        if before_the_machine(history) and exists(self._folder / SIMULATOR):
            simulated, more = self._simulator.read()
            return history, simulated, f"{version} {more}"
        return history, history, version
