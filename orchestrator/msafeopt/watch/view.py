"""The report, under the top of the live page, kept up with the journal."""

import logging
import threading
import time
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from msafeopt.errors import InputError
from msafeopt.journal import History
from msafeopt.report.pages.render import as_json, template
from msafeopt.report.pages.responses import Responses
from msafeopt.report.pages.study import Modelled, contents
from msafeopt.scoring import Scorer, Scores
from msafeopt.watch.following import Parts

_SLOW = ("map", "responses")
_BLANK: dict[str, Any] = {"figures": {}, "front": None, **dict.fromkeys(_SLOW)}
_NOTHING = as_json({"version": "", "modelled": "", "title": "Waiting", "html": "", "data": _BLANK})
_REST = 2.0
"""After working out the models, it rests this many times as long."""


class View:
    """Readings are shown at once. What the models make of them follows, from another thread."""

    def __init__(self, folder: Path) -> None:
        self._following, self._turn = Parts(folder), threading.Lock()
        self._responses = Responses()
        self._basis: tuple[Any, ...] = ()
        self._modelled, self._known, self._serial = Modelled(), 0, 0
        self._coming: tuple[Future[Modelled], int] | None = None
        self._rested = 0.0

    def state(self, version: str, modelled: str) -> str | None:
        """As JSON. None if the page that has this version is up to date."""
        with self._turn:
            try:
                _, history, read = self._following.read()
            except InputError:
                return _NOTHING
            self._keep_up(history)
            now = f"{read} {self._serial}"
            return None if now == version else self._state(history, now, modelled)

    def _keep_up(self, history: History) -> None:
        verdicts = [each.verdict for each in history.verifications]
        if (
            basis := (history.study_id, history.study, history.corrections, verdicts)
        ) != self._basis:
            self._basis, self._coming, self._responses = basis, None, Responses()
            self._scorer, self._scored = Scorer(history.study, tables=False), 0
            self._scores: dict[int, Scores] = {}
            self._show(Modelled(), 0)
        self._scores |= {t.id: self._scorer.of(t) for t in history.ended[self._scored :]}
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
        data["following"] = history.status in ("running", "waiting")
        live = {"lagging": self._known < self._scored}
        page = template("study.html")
        context = page.new_context({**values, "live": live, "figures": data["figures"]})
        if modelled == str(self._serial):
            data = {key: value for key, value in data.items() if key not in _SLOW}
        facts = {"version": version, "modelled": str(self._serial), "title": values["title"]}
        html = "".join(page.blocks["report"](context))
        return as_json({**facts, "html": html, "data": data})
