"""The kinds of entry in a journal, and the history that they add up to."""

import time
import uuid
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, get_args

from msafeopt.journal.history import History, Status
from msafeopt.journal.lines import FORMAT, DamageError, Entry
from msafeopt.journal.verification import Verification
from msafeopt.redact import redact, redact_all
from msafeopt.study import Study
from msafeopt.study.readings import broken_limits, strict
from msafeopt.trial import Setting, State, Stop, Trial, not_about

REDACTED = ("tracking", "evaluator", "simulator")
"""The sections of a study that may hold an address."""

_BLANK = vars(Trial(id=-1, params={}))
_ALWAYS_WRITTEN = ("id", "params", "state")


def settings_of(study: Study) -> dict[str, Any]:
    """The study as a journal holds it."""
    settings = study.model_dump(mode="json")
    for section in settings.keys() & REDACTED:
        settings[section] = redact_all(settings[section])
    return settings


def header(study: Study, text: str | None, provenance: dict[str, Any] | None = None) -> Entry:
    identity = {"format": FORMAT, "id": uuid.uuid4().hex}
    return _entry("study", **identity, study=settings_of(study), text=text, provenance=provenance)


def change(study: Study, text: str | None) -> Entry:
    return _entry("change", study=settings_of(study), text=text)


def start(*, manual: bool, provenance: dict[str, Any] | None = None) -> Entry:
    return _entry("start", manual=manual, provenance=provenance)


def trial(trial: Trial) -> Entry:
    """The whole trial, so that each line can be read alone."""
    return _entry("trial", trial=_fields(trial))


def prior(trials: Sequence[Trial]) -> Entry:
    """Results of a similar system. They are no trials of this study."""
    return _entry("prior", trials=[_fields(each) for each in trials])


def guides(trials: Sequence[Trial], *, first: int, last: bool) -> Entry:
    """The simulator's results, from the place `first` on. None counts until the `last` entry."""
    return _entry("guides", trials=[_fields(each) for each in trials], first=first, last=last)


def correction(trial: Trial) -> Entry:
    return _entry("correction", trial=_fields(trial))


def measured(trial: Trial, names: Sequence[str]) -> Entry:
    """The measures of an ended trial, after the study has gained or changed them."""
    outputs = {name: trial.outputs.get(name) for name in names}
    return _entry("measured", id=trial.id, outputs=outputs)


def steer(command: str, id: str) -> Entry:
    return _entry("steer", command=command, id=id)


def leave(setting: Setting) -> Entry:
    return _entry("leave", setting=asdict(setting))


def verification(verification: Verification) -> Entry:
    return _entry("verification", verification=asdict(verification))


def upgrade() -> Entry:
    """From here on, a journal that began in an earlier format is in this one."""
    return _entry("upgrade", format=FORMAT)


def warning(text: str) -> Entry:
    return _entry("warning", text=text)


def end(status: Status, stop: Stop | None, error: str | None) -> Entry:
    why = redact_all(asdict(stop)) if stop else None
    return _entry("end", status=status, stop=why, error=error and redact(error))


def _fields(trial: Trial) -> dict[str, Any]:
    return {k: v for k, v in vars(trial).items() if k in _ALWAYS_WRITTEN or v != _BLANK[k]}


def _entry(event: str, **fields: Any) -> Entry:
    return {"event": event, "time": time.time(), **fields}


class Ledger:
    """Adds entries up, starting from the header."""

    def __init__(self, header: Entry) -> None:
        if header["event"] != "study" or header["format"] not in range(1, FORMAT + 1):
            raise DamageError("a journal starts with its study")
        self.format: int = header["format"]
        self._id: str = header["id"]
        self._created = self._started = self._updated = float(header["time"])
        self._study = Study(**header["study"])
        self._text: str | None = header["text"]
        self._provenance = [header.get("provenance")]
        self._trials: dict[int, Trial] = {}
        self._ended: list[Trial] = []
        self._prior: list[Trial] = []
        self._guides: list[Trial] = []
        self._guided = False
        self._verifications: dict[int, Verification] = {}
        self._heard: dict[str, str] = {}
        self._settings: list[Setting] = []
        self._earlier_settings = self._remeasured = 0
        self._warnings: list[str] = []
        self._stop: Stop | None = None
        self._error: str | None = None
        self._violations_before_run: frozenset[int] = frozenset()
        self.status: Status = "waiting"

    def add(self, entry: Entry) -> None:
        match entry["event"]:
            case "trial":
                self._add_trial(Trial(**entry["trial"]))
            case "correction":
                self._correct(Trial(**entry["trial"]))
            case "measured":
                self._measure(entry["id"], entry["outputs"])
            case "prior":
                self._prior += [Trial(**each) for each in entry["trials"]]
            case "guides":
                trials = [Trial(**each) for each in entry["trials"]]
                self._guides, self._guided = self._guides[: entry["first"]] + trials, entry["last"]
            case "steer":
                self._heard = self._heard | {entry["id"]: entry["command"]}
            case "leave":
                self._settings = [*self._settings, Setting(**entry["setting"])]
            case "verification":
                latest = Verification.of(entry["verification"])
                self._verifications[latest.first] = latest
            case "upgrade":
                self.format = entry["format"]
            case "warning":
                self._warnings.append(entry["text"])
            case "change":
                self._study, self._text = Study(**entry["study"]), entry["text"]
            case "start":
                self._violations_before_run = self._known_violations()
                self.status = "waiting" if entry["manual"] else "running"
                self._started, self._stop, self._error = entry["time"], None, None
                self._provenance.append(entry.get("provenance"))
                self._heard, self._earlier_settings = {}, len(self._settings)
            case "end":
                self.status, self._error = entry["status"], entry["error"]
                self._stop = Stop(**entry["stop"]) if entry["stop"] else None
            case other:
                raise DamageError(f"{other!r} is not a kind of entry")
        self._updated = entry["time"]

    def _add_trial(self, trial: Trial) -> None:
        if trial.state not in get_args(State):
            raise DamageError(f"{trial.state!r} is not a state of a trial")
        before = self._trials.get(trial.id)
        if before and (before.state in ("completed", "failed") or trial.state == "running"):
            raise DamageError(f"trial {trial.id} was already {before.state}")
        # Writers of format 1 overlooked a reading in a list or in text, and of format 2 a Boolean.
        unjudged = self.format < 3 and trial.state == "failed"
        if unjudged and (broken := broken_limits(self._study, trial.outputs)):
            trial = replace(trial, safe=False, outputs=trial.outputs | strict(broken))
        self._trials[trial.id] = trial
        if trial.state in ("completed", "failed"):
            self._ended.append(trial)

    def _correct(self, trial: Trial) -> None:
        """It keeps its place in the order of completion. What was said of its old result goes."""
        if trial.id not in self._trials or not trial.corrections:
            raise DamageError(f"trial {trial.id} has no result to correct")
        self._trials[trial.id] = trial
        ended = {each.id: each for each in self._ended} | {trial.id: trial}
        self._ended = [each for each in ended.values() if each.state != "interrupted"]
        self._warnings = not_about(trial, self._warnings)

    def _measure(self, id: int, measures: dict[str, float | None]) -> None:
        """None takes a measure away."""
        trial = self._trials[id]
        gone = [name for name, value in measures.items() if value is None]
        outputs = {k: v for k, v in (trial.outputs | measures).items() if k not in gone}
        self._trials[id] = replace(trial, outputs=outputs)
        self._remeasured += 1

    def _known_violations(self) -> frozenset[int]:
        if self.status == "running":
            return self._violations_before_run
        return frozenset(id for id, trial in self._trials.items() if trial.safe is False)

    def history(self, folder: Path, *, launcher_died: bool) -> History:
        trials = [self._trials[id] for id in sorted(self._trials)]
        return History(
            folder=folder,
            study=self._study,
            study_id=self._id,
            study_text=self._text,
            created=self._created,
            started=self._started,
            updated=self._updated,
            trials=trials,
            ended=[self._trials[trial.id] for trial in self._ended],
            status="interrupted" if launcher_died else self.status,
            stop=self._stop,
            error=self._error,
            warnings=list(self._warnings),
            provenance=[each for each in self._provenance if each],
            prior=self._prior + self._guides if self._guided else self._prior,
            guides=self._guides if self._guided else None,
            remeasured=self._remeasured,
            known_violations=self._known_violations(),
            verifications=list(self._verifications.values()),
            heard=self._heard,
            settings=self._settings,
            left={each.worker: each for each in self._settings[self._earlier_settings :]},
        )
