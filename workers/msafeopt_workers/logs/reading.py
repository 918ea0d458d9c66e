"""From a path to the reader for its kind of log, and from the log's names to the study's."""

import csv
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from msafeopt_workers.contract import LogFile
from msafeopt_workers.logs.contents import Contents
from msafeopt_workers.outputs import printable
from msafeopt_workers.text_files import FileError

MAX_LOG_FILE_BYTES = 10_000_000_000
_ULOG_MARK = b"ULog\x01\x12\x35"
_BAG_MARKS = (b"#ROSBAG", b"\x89MCAP", b"SQLite format 3")


def read_log(
    path: Path,
    series: Collection[str],
    settings: Collection[str] = (),
    names: Mapping[str, str] | None = None,
) -> tuple[dict[str, Any], LogFile]:
    """These series as an evaluator would return them, and what else the log says.

    The clock of `angle` is `angle.time`. `names` gives the log's own name for a series, a setting
    or, as `time`, the clock of a CSV file. Raises FileError.
    """
    names = names or {}
    series_names = {name: names.get(name, name) for name in series}
    setting_names = {name: names.get(name, name) for name in settings}
    try:
        found = _read(path, [*series_names.values()], [*setting_names.values()], names.get("time"))
    except FileNotFoundError:
        raise FileError(f"{path}: no such file") from None
    except (OSError, ValueError, csv.Error) as error:
        why = getattr(error, "strerror", None) or error
        raise FileError(f"{path}: cannot be read: {why}") from None
    arrays = {}
    for name, each in _renamed(found.series, series_names).items():
        arrays[name] = each.values
        if each.clock is not None:
            arrays[f"{name}.time"] = each.clock
    return arrays, LogFile(
        path=printable(str(path)),
        settings=_renamed(found.settings, setting_names),
        problems={n: printable(why) for n, why in _renamed(found.problems, series_names).items()},
        notes=found.notes,
        fresh=False,
        clock_without_unit=found.clock_without_unit,
    )


def _renamed(found: Mapping[str, Any], names: Mapping[str, str]) -> dict[str, Any]:
    return {ours: found[theirs] for ours, theirs in names.items() if theirs in found}


def _read(path: Path, series: list[str], settings: list[str], clock: str | None) -> Contents:
    """Each reader is imported when it is needed, since it loads NumPy."""
    if path.name == "metadata.yaml":
        path = path.parent
    if path.is_dir() and not (path / "metadata.yaml").exists():
        raise FileError(f"{path}: is a folder with no metadata.yaml, so no ROS 2 bag; name a file")
    _check_size(path)
    mark = b""
    if not path.is_dir():
        if not path.is_file():
            raise FileError(f"{path}: is a pipe or a device; save the log as a file")
        with path.open("rb") as file:
            mark = file.read(16)
    if path.is_dir() or mark.startswith(_BAG_MARKS):
        from msafeopt_workers.logs.bag import read_bag

        return read_bag(path, series, settings, ros1=mark.startswith(_BAG_MARKS[0]))
    if mark.startswith(_ULOG_MARK):
        from msafeopt_workers.logs.ulog import read_ulog

        return read_ulog(path, series, settings)
    from msafeopt_workers.logs.csv_log import read_csv

    return read_csv(path, series, settings, clock)


def _check_size(path: Path) -> None:
    files = path.iterdir() if path.is_dir() else [path]
    if sum(file.stat().st_size for file in files) > MAX_LOG_FILE_BYTES:
        raise FileError(
            f"{path}: is larger than {MAX_LOG_FILE_BYTES // 10**9} GB, the most that is read;"
            " cut it down to the experiment"
        )
