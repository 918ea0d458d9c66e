"""Getting the files beside a study to nodes that share no disk with the launcher.

Ray's own `working_dir` would leave out whatever `.gitignore` names, which is often the data or
the compiled program that an evaluator needs, and it clashes with that of `ray job submit`.
"""

import io
import os
import shutil
import sys
import tarfile
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import ray

from msafeopt_workers import EvaluatorError, EvaluatorSpec

MAX_BYTES = 500 * 2**20
MAX_FILES = 20_000

_NEVER = (".*/", "__pycache__/", "node_modules/", "mlruns/", "mlartifacts/", "mlflow.db*")
# A folder that holds one of these is a study's results, or a Python environment.
_MARKS = ("journal.jsonl", "pyvenv.cfg", "conda-meta")

Stamps = dict[str, tuple[int, int]]
"""Each file's size and time of last change, by its path from a root."""


@dataclass(frozen=True)
class Copy:
    """A bundle, unpacked on a node."""

    root: Path
    folder: Path
    stamps: Stamps

    def remove(self) -> str | None:
        """Remove what was unpacked. What the evaluator wrote stays, and a notice says where."""
        for name, stamp in self.stamps.items():
            if _stamp(self.root / name) == stamp:
                (self.root / name).unlink()
        for folder, _, _ in os.walk(self.root, topdown=False):
            if Path(folder).name == "__pycache__":
                shutil.rmtree(folder, ignore_errors=True)
            with suppress(OSError):
                Path(folder).rmdir()
        return f"the evaluator left files in {self.folder}" if self.root.exists() else None


@dataclass(frozen=True)
class Bundle:
    root: Path
    folder: Path
    """The study's folder, from the root."""
    stamps: Stamps
    archive: Any
    """A reference to the files in Ray's object store, or None if there are too many."""

    def is_in_place(self) -> bool:
        """Whether this node sees the launcher's files, as it does on a shared disk."""
        return (self.root / self.folder).is_dir() and all(
            _stamp(self.root / name) == stamp for name, stamp in self.stamps.items()
        )

    def unpack(self) -> Copy:
        if self.archive is None:
            raise EvaluatorError(
                f"{self.root / self.folder} is too large to send to other nodes: the limits are "
                f"{MAX_BYTES // 2**20} MB and {MAX_FILES:,} files. Give the study a folder of its "
                "own, or list what the evaluator does not need under `cluster.exclude`."
            )
        root = Path(tempfile.mkdtemp(prefix="msafeopt-"))
        (root / self.folder).mkdir(parents=True, exist_ok=True)
        with tarfile.open(fileobj=io.BytesIO(ray.get(self.archive))) as archive:
            archive.extraction_filter = getattr(tarfile, "data_filter", None)  # From Python 3.11.4.
            archive.extractall(root)
        stamps = {name: stamp for name in self.stamps if (stamp := _stamp(root / name))}
        return Copy(root, root / self.folder, stamps)


def pack(spec: EvaluatorSpec, exclude: Sequence[str]) -> Bundle:
    """The study's folder, and that of any file which the evaluator names as `../...`."""
    folder = Path(spec.folder)
    folders = [folder, *_folders_above(spec, folder)]
    root = Path(os.path.commonpath(folders))
    paths = (path for top in folders for path in _files(top, (*_NEVER, *exclude)))
    return _pack(root, folder, paths)


def pack_script_folder(exclude: Sequence[str]) -> Bundle | None:
    """For an evaluator that was given on the spot, and may import what lies beside its script.

    It may well need nothing, and a notebook's folder may be a whole home. So of a folder that is
    too large only the modules are sent, and failing that nothing.
    """
    folder, patterns = _script_folder(), (*_NEVER, *exclude)
    for paths in (_files(folder, patterns), _modules(folder, patterns)):
        if (bundle := _pack(folder, folder, paths)).archive is not None:
            return bundle
    return None


def _script_folder() -> Path:
    """For a notebook, a prompt or `python -m`, Python imports from the working directory."""
    main = sys.modules["__main__"]
    file = getattr(main, "__file__", None)
    if file is None or main.__spec__ is not None or Path(file).is_relative_to(sys.prefix):
        return Path.cwd()
    return Path(file).resolve().parent


def _modules(folder: Path, patterns: Sequence[str]) -> Iterator[Path]:
    yield from sorted(folder.glob("*.py"))
    for marker in sorted(folder.glob("*/__init__.py")):
        yield from (path for path in _files(marker.parent, patterns) if path.suffix == ".py")


def _pack(root: Path, folder: Path, paths: Iterable[Path]) -> Bundle:
    stamps: Stamps = {}
    size = 0
    for path in paths:
        name = str(path.relative_to(root))
        if name not in stamps and (stamp := _stamp(path)):
            stamps[name] = stamp
            size += stamp[0]
        if size > MAX_BYTES or len(stamps) > MAX_FILES:
            return Bundle(root, folder.relative_to(root), stamps, None)
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode="w", dereference=True) as archive:
        for name in stamps:
            with suppress(FileNotFoundError):
                archive.add(root / name, name)
    return Bundle(root, folder.relative_to(root), stamps, ray.put(content.getvalue()))


def _folders_above(spec: EvaluatorSpec, folder: Path) -> Iterator[Path]:
    for word in (spec.python, *(spec.command or ()), *spec.options.values()):
        if isinstance(word, str) and word.startswith(".."):
            path = Path(os.path.normpath(folder / word.partition(":")[0]))
            if path.is_file():
                yield path.parent


def _files(top: Path, patterns: Sequence[str]) -> Iterator[Path]:
    def wanted(path: Path, *ends: str) -> bool:
        names = [name + end for name in (path.name, str(path.relative_to(top))) for end in ends]
        return not any(fnmatch(name, pattern) for name in names for pattern in patterns)

    for parent, folders, files in os.walk(top, followlinks=True):
        here = Path(parent)
        folders[:] = [
            name
            for name in sorted(folders)
            if wanted(here / name, "", "/")
            and not any(os.path.lexists(here / name / mark) for mark in _MARKS)
            and not here.resolve().is_relative_to(os.path.realpath(here / name))  # A loop.
        ]
        for path in (here / name for name in sorted(files)):
            if wanted(path, "") and os.access(path, os.R_OK) and path.is_file():
                yield path


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns
