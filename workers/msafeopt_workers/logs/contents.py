"""What the reader of every kind of log gives back."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from msafeopt_workers.series import MOST_SENT
from msafeopt_workers.text_files import FileError

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

_MOST_LISTED = 40


@dataclass(frozen=True)
class Series:
    values: "NDArray[np.float64]"
    """(samples,) or (samples, columns)."""
    clock: "NDArray[np.float64] | None"
    """Seconds. All the clocks of one log count from the same instant."""


@dataclass
class Contents:
    """What was asked of one log, by the names that it was asked for. See `LogFile`."""

    series: dict[str, Series] = field(default_factory=dict)
    settings: dict[str, list[tuple[float, float | str]]] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    clock_without_unit: str | None = None


def choices(wrong: str, known: Iterable[str]) -> str:
    """The end of a message about a wrong name: the nearest right one, and what there is."""
    names = [name[:100] for name in dict.fromkeys(known) if name]
    near = [name for name in names if wrong and wrong.casefold() in name.casefold()]
    near = difflib.get_close_matches(wrong, names, n=1) or near
    listed = ", ".join(names) or "none"
    if len(names) > _MOST_LISTED:
        nearest = difflib.get_close_matches(wrong, names, n=_MOST_LISTED, cutoff=0)
        listed = f"{', '.join(sorted(nearest))} and {len(names) - _MOST_LISTED:,} more"
    return (f"; did you mean {near[0]!r}?" if near else ".") + f" It has {listed}"


def check_count(path: Path, name: str, numbers: int) -> None:
    if numbers > MOST_SENT:
        raise FileError(
            f"{path}: {name} has more than {MOST_SENT:,} numbers, the most that are read of one"
            " series; cut the log down to the experiment"
        )


def needs_extra(path: Path, package: str) -> FileError:
    return FileError(f"{path}: reading it needs {package}: pip install 'msafeopt[logs]'")
