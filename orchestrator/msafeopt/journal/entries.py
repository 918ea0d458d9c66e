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

    def __init__(self, folder: Path, header: Entry) -> None:
        if header["event"] != "study" or header["format"] not in range(1, FORMAT + 1):
            raise DamageError("a journal starts with its study")
        self.format: int = header["format"]
        self._updated = now = float(header["time"])
        study = Study(**header["study"])
        self._so_far = History(folder, study, header["id"], header["text"], now, now, now)
        """But for what changes with most lines, which is kept below."""
        self._trials: dict[int, Trial] = {}
        self._ended: list[int] = []
        self._prior: list[Trial] = []
        self._guides: list[Trial] = []
        self._add_provenance(header)

    def history(self) -> History:
        return replace(
            self._so_far,
            updated=self._updated,
            trials=[self._trials[id] for id in sorted(self._trials)],
            ended=[self._trials[id] for id in self._ended],
            prior=self._prior + (self._so_far.guides or []),
            known_violations=self._known_violations(),
        )

    def add(self, entry: Entry) -> None:
        old = self._so_far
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
                self._guides = self._guides[: entry["first"]] + trials
                self._set(guides=self._guides if entry["last"] else None)
            case "steer":
                self._set(heard=old.heard | {entry["id"]: entry["command"]})
            case "leave":
                move = Setting(**entry["setting"])
                self._set(settings=[*old.settings, move], left=old.left | {move.worker: move})
            case "verification":
                latest = Verification.of(entry["verification"])
                by_first = {each.first: each for each in (*old.verifications, latest)}
                self._set(verifications=list(by_first.values()))
            case "upgrade":
                self.format = entry["format"]
            case "warning":
                self._set(warnings=[*old.warnings, entry["text"]])
            case "change":
                self._set(study=Study(**entry["study"]), study_text=entry["text"])
            case "start":
                self._set(known_violations=self._known_violations())
                self._set(status="waiting" if entry["manual"] else "running", started=entry["time"])
                self._set(stop=None, error=None, heard={}, left={})
                self._add_provenance(entry)
            case "end":
                stop = Stop(**entry["stop"]) if entry["stop"] else None
                self._set(status=entry["status"], stop=stop, error=entry["error"])
            case other:
                raise DamageError(f"{other!r} is not a kind of entry")
        self._updated = entry["time"]

    def _set(self, **fields: Any) -> None:
        self._so_far = replace(self._so_far, **fields)

    def _add_provenance(self, entry: Entry) -> None:
        if origin := entry.get("provenance"):
            self._set(provenance=[*self._so_far.provenance, origin])

    def _add_trial(self, trial: Trial) -> None:
        if trial.state not in get_args(State):
            raise DamageError(f"{trial.state!r} is not a state of a trial")
        before = self._trials.get(trial.id)
        if before and (before.state in ("completed", "failed") or trial.state == "running"):
            raise DamageError(f"trial {trial.id} was already {before.state}")
        # Writers of format 1 overlooked a reading in a list or in text, and of format 2 a Boolean.
        unjudged = self.format < 3 and trial.state == "failed"
        if unjudged and (broken := broken_limits(self._so_far.study, trial.outputs)):
            trial = replace(trial, safe=False, outputs=trial.outputs | strict(broken))
        self._trials[trial.id] = trial
        if trial.state in ("completed", "failed"):
            self._ended.append(trial.id)

    def _correct(self, trial: Trial) -> None:
        """It keeps its place in the order of completion. What was said of its old result goes."""
        if trial.id not in self._trials or not trial.corrections:
            raise DamageError(f"trial {trial.id} has no result to correct")
        self._trials[trial.id] = trial
        ids = dict.fromkeys([*self._ended, trial.id])
        self._ended = [id for id in ids if self._trials[id].state != "interrupted"]
        self._set(warnings=not_about(trial, self._so_far.warnings))

    def _measure(self, id: int, measures: dict[str, float | None]) -> None:
        """None takes a measure away."""
        trial = self._trials[id]
        gone = [name for name, value in measures.items() if value is None]
        outputs = {k: v for k, v in (trial.outputs | measures).items() if k not in gone}
        self._trials[id] = replace(trial, outputs=outputs)
        self._set(remeasured=self._so_far.remeasured + 1)

    def _known_violations(self) -> frozenset[int]:
        if self._so_far.status == "running":
            return self._so_far.known_violations
        return frozenset(id for id, trial in self._trials.items() if trial.safe is False)
