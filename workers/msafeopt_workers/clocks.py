"""Which array is a series' clock, and which arrays a name stands for. Only names are read."""

import re
from collections.abc import Collection

CLOCKS = ("time", "t")
_COLUMN = re.compile(r"(.+)\[(-?\d{1,9})\]")


def clocks_of(name: str, names: Collection[str]) -> list[str]:
    """The nearest clocks among `names`: the series' own, else its table's, else the trial's.

    For `arm.angle` that is `arm.angle.time` or `arm.angle_time`, then `arm.time`, then `time`.
    """
    parts = name.split(".")
    for depth in range(len(parts), -1, -1):
        candidates = [".".join([*parts[:depth], clock]) for clock in CLOCKS]
        if depth == len(parts):
            candidates.append(f"{name}_time")
        if found := [each for each in candidates if each in names and each != name]:
            return found
    return []


def is_clock(name: str, names: Collection[str]) -> bool:
    if name.rpartition(".")[2] in CLOCKS:
        return True
    return name.endswith("_time") and name.removesuffix("_time") in names


def columns_of(table: str, names: Collection[str]) -> list[str]:
    return [name for name in names if name.startswith(f"{table}.") and not is_clock(name, names)]


def column_in(name: str) -> tuple[str, int | None]:
    """For `err[0]`, the series and the number of its column. Any other name has None."""
    found = _COLUMN.fullmatch(name)
    return (found[1], int(found[2])) if found else (name, None)


def meant_by(name: str, names: Collection[str]) -> list[str]:
    """What is `called` so. Else, for `err[0]`, all of `err`."""
    return called(name, names) or called(column_in(name)[0], names)


def called(name: str, names: Collection[str]) -> list[str]:
    """That series; else the columns of that table; else any table's column of that name."""
    if name in names:
        return [name]
    return columns_of(name, names) or [each for each in names if each.endswith(f".{name}")]


def with_clocks(wanted: Collection[str], names: Collection[str]) -> set[str]:
    """All of `names` that are needed in order to read the `wanted` series."""
    series = {each for name in wanted for each in meant_by(name, names)}
    return series | {clock for name in series for clock in clocks_of(name, names)}
