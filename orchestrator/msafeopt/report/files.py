"""The files that are built from a journal, and how they are replaced."""

import json
import os
import threading
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

TABLE = "trials.csv"
SUMMARY = "summary.json"
PAGE = "report.html"
PICTURE = "responses.png"
LINK = "mlflow.json"
COMPARISON = "comparison.json"
CURVES = "curves.json"


def nearby(path: Path) -> Path:
    """The path from the working directory, if it lies under it."""
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def write_text(path: Path, text: str) -> None:
    # A lone surrogate in an evaluator's text must not cost the user the whole file.
    write_bytes(path, text.encode(errors="backslashreplace"))


def write_bytes(path: Path, content: bytes) -> None:
    """Replace a file in one step, so that a reader never sees half of it."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.{threading.get_ident()}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_json(path: Path, data: Any) -> None:
    write_text(path, json.dumps(data, indent=2, ensure_ascii=False) + "\n")


@dataclass(frozen=True)
class RunLink:
    """Where a folder's MLflow run is. It is only a hint: the run's tags identify it."""

    study_id: str
    store: str
    """The store's address, without its secrets."""
    run_id: str
    experiment_id: str
    synced: str | None = None
    """The state of the folder when the run last held all of it."""

    @classmethod
    def read(cls, folder: Path) -> "RunLink | None":
        try:
            return cls(**json.loads((folder / LINK).read_text(encoding="utf-8")))
        except (OSError, ValueError, TypeError):
            return None

    def write(self, folder: Path) -> None:
        write_json(folder / LINK, asdict(self))
