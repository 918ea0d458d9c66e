"""The top of the live page: what the study is doing. It waits for no model and no figure."""

import math
import threading
import time
from html import escape
from pathlib import Path
from typing import Any

from msafeopt.errors import InputError
from msafeopt.journal import History
from msafeopt.report.pages.render import as_json, template
from msafeopt.report.panels import most_room
from msafeopt.report.summary import counted
from msafeopt.study.parts import Side
from msafeopt.trial import Trial
from msafeopt.watch.reader import FolderReader
from msafeopt_workers.outputs import numbers_in


class Now:
    def __init__(self, folder: Path) -> None:
        self._reader, self._turn = FolderReader(folder), threading.Lock()

    def since(self, shown: str) -> str:
        """As JSON, with no `html` if the page that shows this version is up to date."""
        with self._turn:
            try:
                history, shown_part, version = self._reader.read()
            except InputError as error:
                version, html = "", f'<p class="notice">{escape(str(error))}</p>'
            else:
                html = "" if version == shown else _html(history, shown_part)
        return as_json({"version": version, "html": html, "time": time.time()})


def _html(history: History, part: History) -> str:
    own = [trial for trial in history.ended if trial.basis != "warm-start"]
    return template("now.html").render(
        history=history,
        part=part,
        study=history.study,
        summary=counted(history),
        latest=own[-1] if own else None,
        limits=[_nearness(own, side) for side in history.study.sides.values()],
    )


def _nearness(trials: list[Trial], side: Side) -> dict[str, Any]:
    readings = [_worst(trial, side) for trial in trials]
    read, latest = [value for value in readings if value is not None], (readings or [None])[-1]
    most, nearest = most_room(side, read), min(read, key=side.margin, default=None)
    return {
        "side": side,
        "latest": latest,
        "nearest": nearest,
        "past": latest is not None and side.margin(latest) < 0,
        "ever_past": nearest is not None and side.margin(nearest) < 0,
        "used": 1 - side.margin(latest) / most if latest is not None and most > 0 else 1.0,
    }


def _worst(trial: Trial, side: Side) -> float | None:
    """As the judge reads it: an infinity or a list can be past a limit too."""
    numbers = (n for n in numbers_in(trial.outputs.get(side.output)) if not math.isnan(n))
    return min(numbers, key=side.margin, default=None)
