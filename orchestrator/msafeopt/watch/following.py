"""A study's folder, which may be empty as yet, or be removed and begun anew."""

from pathlib import Path

from msafeopt.errors import InputError
from msafeopt.journal import History, Reader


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
