"""What the live page shows, kept up with the journal."""

import logging
import threading
import time
from concurrent.futures import Future
from html import escape
from pathlib import Path
from typing import Any

from msafeopt.errors import InputError
from msafeopt.journal import History, Reader
from msafeopt.report.pages.charts import reading
from msafeopt.report.pages.render import as_json, template
from msafeopt.report.pages.responses import Responses
from msafeopt.report.pages.study import Modelled, contents
from msafeopt.scoring import Scorer, Scores
from msafeopt.study.parts import Side

_SLOW = ("map", "responses")
_REST = 2.0
"""After working out the models, it rests this many times as long."""


class View:
    """Readings are shown at once. What the models make of them follows, from another thread."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._turn = folder, threading.Lock()
        self._reader, self._responses = Reader(folder), Responses()
        self._basis: tuple[Any, ...] = ()
        self._modelled, self._known, self._serial = Modelled(), 0, 0
        self._coming: tuple[Future[Modelled], int] | None = None
        self._rested = 0.0

    def state(self, version: str, modelled: str) -> str | None:
        """As JSON. None if the page that has this version is up to date."""
        with self._turn:
            try:
                history = self._read()
            except InputError as error:
                self._reader = Reader(self._folder)
                return _notice(str(error))
            if history is None:
                return _notice(f"Waiting for a study to start in {self._folder}.")
            self._keep_up(history)
            now = f"{history.study_id} {self._reader.size} {history.status} {self._serial}"
            return None if now == version else self._state(history, now, modelled)

    def _read(self) -> History | None:
        path = self._reader.path
        if not path.is_file() or path.stat().st_size < self._reader.size:
            self._reader = Reader(self._folder)  # The study was removed, and may be begun anew.
        return self._reader.read() if self._reader.has_study() else None

    def _keep_up(self, history: History) -> None:
        if (basis := (history.study_id, history.study, history.corrections)) != self._basis:
            self._basis, self._coming, self._responses = basis, None, Responses()
            self._scorer, self._scored = Scorer(history.study, tables=False), 0
            self._scores: list[Scores] = []
            self._show(Modelled(), 0)
        self._scores += filter(None, map(self._scorer.of, history.ended[self._scored :]))
        self._scored = len(history.ended)
        if self._coming and self._coming[0].done():
            (done, count), self._coming = self._coming, None
            self._show(done.result(), count)
        # A violation may have undone what the models last recommended.
        if self._modelled.findings and history.violated_since(self._known):
            self._show(Modelled(map=self._modelled.map, responses=self._modelled.responses), 0)
        if self._known < self._scored and not self._coming and time.monotonic() > self._rested:
            self._coming = Future(), self._scored
            threading.Thread(
                target=self._model, args=(history, self._coming[0]), daemon=True
            ).start()

    def _show(self, modelled: Modelled, count: int) -> None:
        self._modelled, self._known, self._serial = modelled, count, self._serial + 1

    def _model(self, history: History, outcome: "Future[Modelled]") -> None:
        began, modelled = time.monotonic(), Modelled()
        try:
            modelled = Modelled.of(history, self._responses)
        except Exception:
            logging.getLogger("msafeopt").exception("the page's models could not be worked out")
        self._rested = time.monotonic() + _REST * (time.monotonic() - began)
        outcome.set_result(modelled)

    def _state(self, history: History, version: str, modelled: str) -> str:
        data, values = contents(history, self._modelled, self._scores, self._scorer)
        open_ = history.status in ("running", "waiting")
        data["following"] = open_
        live = {
            "lagging": self._known < self._scored,
            "running": [trial for trial in history.trials if trial.state == "running" and open_],
            "limits": [_nearness(history, side) for side in history.study.sides.values()],
        }
        page = template("study.html")
        context = page.new_context({**values, "live": live, "figures": data["figures"]})
        if modelled == str(self._serial):
            data = {key: value for key, value in data.items() if key not in _SLOW}
        facts = {"version": version, "modelled": str(self._serial), "title": values["title"]}
        html = "".join(page.blocks["content"](context))
        return as_json({**facts, "now": time.time(), "html": html, "data": data})


def _nearness(history: History, side: Side) -> dict[str, Any]:
    """Room is used up from the safest reading, or from 0 where that is safer still."""
    read = [value for t in history.ended if (value := reading(t, side.output)) is not None]
    most = max(map(side.margin, [*read, *[0.0] * (not side.of_band)]), default=0.0)
    left = side.margin(read[-1]) if read else most
    return {
        "side": side,
        "latest": read[-1] if read else None,
        "nearest": min(read, key=side.margin, default=None),
        "used": 2.0 if read and left < 0 else 1 - left / most if most > 0 else 1.0,
    }


def _notice(text: str) -> str:
    data: dict[str, Any] = {"figures": {}, "front": None, **dict.fromkeys(_SLOW)}
    html = f'<p class="notice">{escape(text)}</p>'
    facts = {"version": "", "modelled": "", "title": "Waiting", "now": time.time()}
    return as_json({**facts, "html": html, "data": data})
