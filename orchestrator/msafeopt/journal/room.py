"""No trial starts unless the disk has room for its result."""

import shutil
from pathlib import Path

from msafeopt.study import Study

_FOR_NUMBERS = 200_000
"""Bytes for a result's line in the journal, with its log and warnings, many times over."""
_FOR_SERIES = 100_000_000
"""Nobody knows how long a response will be. This holds the longest that a worker sends."""


def lack_of_room(study: Study, folder: Path, results: int = 1, largest: int = 0) -> str | None:
    """Why so many more results may not fit, if one's series have taken `largest` bytes.

    The folder need not exist yet.
    """
    needed = max(_FOR_SERIES, 2 * results * largest) if study.series else _FOR_NUMBERS
    place = next(each for each in (folder, *folder.absolute().parents) if each.exists())
    free = shutil.disk_usage(place).free
    if free >= needed:
        return None
    return (
        f"No space left on device for another result, so no trial starts: {folder} has"
        f" {free / 1e6:.1f} MB free, and needs {needed / 1e6:.1f}. Free some space on that disk,"
        " then give the same command again."
    )
