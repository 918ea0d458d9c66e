"""The report, under the top of the live page, kept up with the journal."""

import logging
import math
import threading
import time
import uuid
from pathlib import Path
from typing import Any

from msafeopt.errors import InputError
from msafeopt.journal import History
from msafeopt.report.pages.render import as_json, template
from msafeopt.report.pages.responses import PackedResponses
from msafeopt.report.pages.study import Modelled, contents
from msafeopt.scoring.scorer import Scorer
from msafeopt.watch.reader import FolderReader

_SLOW = ("map", "responses")
_BLANK: dict[str, Any] = {"figures": {}, "front": None, **dict.fromkeys(_SLOW)}
_NOTHING = as_json({"version": "", "modelled": "", "title": "Waiting", "html": "", "data": _BLANK})
_REST = 2.0
"""After working out the models, it rests this many times as long."""


class LiveReport:
    """Readings are shown at once. What the models make of them follows, from another thread."""

    def __init__(self, folder: Path) -> None:
        self._reader, self._turn = FolderReader(folder), threading.Lock()
        self._basis: tuple[Any, ...] = ()

    def state(self, version: str, modelled_version: str) -> str | None:
        """As JSON. None if the page that has this version is up to date."""
        with self._turn:
            try:
                _, history, read = self._reader.read()
            except InputError:
                return _NOTHING
            verdicts = [each.verdict for each in history.verifications]
            basis = history.study_id, history.study, history.corrections, verdicts
            if basis != self._basis:
                self._basis, self._modeller = basis, _Modeller()
                self._scorer = Scorer(history.study, tables=False)
            modelled, results, latest = self._modeller.latest(history)
            if version == f"{read} {latest}":
                return None
            data, values = contents(history, modelled, self._scorer)
        data["following"] = history.status in ("running", "waiting")
        live = {"lagging": results < len(history.ended)}
        page = template("study.html")
        context = page.new_context({**values, "live": live, "figures": data["figures"]})
        if modelled_version == latest:
            data = {key: value for key, value in data.items() if key not in _SLOW}
        facts = {"version": f"{read} {latest}", "modelled": latest, "title": values["title"]}
        return as_json({**facts, "html": "".join(page.blocks["report"](context)), "data": data})


class _Modeller:
    """For a study whose earlier results stay as they are."""

    def __init__(self) -> None:
        self._responses, self._free_at = PackedResponses(), 0.0
        self._latest = Modelled(), 0, uuid.uuid4().hex

    def latest(self, history: History) -> tuple[Modelled, int, str]:
        """What has been worked out, from how many results, and its version. More may follow."""
        modelled, results, version = self._latest
        if results < len(history.ended) and time.monotonic() > self._free_at:
            self._free_at = math.inf
            threading.Thread(target=self._work_out, args=(history,), daemon=True).start()
        # A violation may have undone what the models last recommended.
        if history.violated_since(results):
            return Modelled(map=modelled.map, responses=modelled.responses), 0, f"{version} undone"
        return modelled, results, version

    def _work_out(self, history: History) -> None:
        began, modelled = time.monotonic(), Modelled()
        try:
            modelled = Modelled.of(history, self._responses)
        except Exception:
            logging.getLogger("msafeopt").exception("the page's models could not be worked out")
        self._latest = modelled, len(history.ended), uuid.uuid4().hex
        self._free_at = time.monotonic() + _REST * (time.monotonic() - began)
