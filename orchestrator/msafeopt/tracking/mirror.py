"""Bringing a folder's MLflow run up to date. Every step may be repeated without harm."""

import json
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock

from msafeopt import journal
from msafeopt.report import files
from msafeopt.report.comparison import Comparison, Curves, outcome, read_curves
from msafeopt.report.files import Link
from msafeopt.scoring import Scorer
from msafeopt.study.settings import SIMULATOR_NOTICE
from msafeopt.tracking import metrics
from msafeopt.tracking.follower import fingerprint
from msafeopt.tracking.store import RunState, Step, Store

_CORRECTIONS = "msafeopt.corrections"
_NOTE = "mlflow.note.content"
_STATUS = {
    "running": "RUNNING",
    "waiting": "RUNNING",
    "finished": "FINISHED",
    "stopped": "FAILED",
    "failed": "FAILED",
    "interrupted": "KILLED",
}


class Mirror(ABC):
    def __init__(self, folder: Path, store: Store) -> None:
        self._folder = folder
        self._store = store
        self.run: RunState | None = None

    @abstractmethod
    def update(self) -> None:
        """Send what is new."""

    @abstractmethod
    def attach(self) -> None:
        """Upload the folder's files, after an `update`."""

    def forget(self) -> None:
        """After an error, ask the store again what it holds: it may even have lost the run."""
        self.run = None

    def _open(self, identity: str, **details: Any) -> RunState:
        if self.run is None:
            # `msafeopt sync` beside a live run must not make a second run.
            with FileLock(self._folder / ".mlflow.lock"):
                hint = link.run_id if (link := Link.read(self._folder)) else None
                self.run = self._store.open_run(identity, hint=hint, **details)
                store = self._store.address.public
                Link(identity, store, self.run.id, self.run.experiment_id).write(self._folder)
        return self.run

    def _set_status(self, run: RunState, status: str, ended: float) -> None:
        self._store.set_status(run, _STATUS[status], ended)
        self._store.set_tags(run, {"msafeopt.status": status})

    def _attach(self, names: Iterable[str], study_text: str | None) -> None:
        assert self.run is not None
        if study_text is not None:
            with tempfile.TemporaryDirectory() as scratch:
                files.write_text(Path(scratch, "study.yaml"), study_text)
                self._store.attach(self.run, Path(scratch, "study.yaml"))
        for name in names:
            if (self._folder / name).is_file():
                self._store.attach(self.run, self._folder / name)


class StudyMirror(Mirror):
    def __init__(self, folder: Path, store: Store, nested: dict[str, Any] | None = None) -> None:
        """`nested` gives a comparison's run its `parent` and `name`."""
        super().__init__(folder, store)
        self._nested = nested or {}
        self._reader = journal.Reader(folder)
        self._history: journal.History | None = None
        self._steps: _Steps | None = None

    def update(self) -> None:
        if not self._reader.has_study():
            return
        self._history = history = self._reader.read()
        study, store = history.study, self._store
        details = {"experiment": study.tracking.experiment, "study": study.name, "name": study.name}
        run = self._open(history.study_id, created=history.created, **details | self._nested)
        corrections = str(history.corrections + history.remeasured or "")
        if run.tags.get(_CORRECTIONS, "") != corrections:
            self._steps = None
            if run.steps:
                # MLflow cannot take a metric back, so the whole run gives way to a new one.
                why = "A result was corrected, or measured anew. A new run replaces this one."
                store.retire(run, why)
                self.run = None
                run = self._open(
                    history.study_id, created=history.created, **details | self._nested
                )
            store.set_tags(run, {_CORRECTIONS: corrections})
        store.set_params(run, metrics.settings(study))
        if study.safety.simulator:
            # MLflow shows this note at the top of a run's page, where the user may rewrite it.
            note = run.tags.get(_NOTE) or SIMULATOR_NOTICE
            store.set_tags(run, {"msafeopt.simulator": "true", _NOTE: note})
        if self._steps is None or self._steps.study != study:
            self._steps = _Steps(history, read_curves(self._folder) if self._nested else None)
        # Never FINISHED with results missing, and never KILLED while new ones come in.
        over = history.status != "running"
        if not over:
            self._set_status(run, history.status, history.updated)
        if sum(trial.uses_budget for trial in history.ended) > run.steps:
            store.log_steps(run, self._steps.of(history))
        if over:
            self._set_status(run, history.status, history.updated)
        renamed = self._steps.metrics.renamed
        why = history.error or (history.stop.message if history.stop else "")
        tags = {"msafeopt.stop": why, "msafeopt.warnings": "\n".join(history.warnings)}
        if renamed:
            tags["msafeopt.renamed"] = json.dumps(renamed, ensure_ascii=False)
        store.set_tags(run, tags)

    def attach(self) -> None:
        if not (self.run and self._history):
            return
        self._exchange_with_summary(self.run)
        settings = self._history.study.model_dump(mode="json", exclude_defaults=True)
        text = self._history.study_text or _as_yaml(settings)
        self._attach(
            (files.TABLE, files.SUMMARY, files.PAGE, files.PICTURE), None if self._nested else text
        )
        if link := Link.read(self._folder):
            synced = fingerprint(self._reader.size, self._history.status)
            replace(link, synced=synced).write(self._folder)

    def _exchange_with_summary(self, run: RunState) -> None:
        """The summary learns the run's id, which may be newer than it, and the run its best."""
        path = self._folder / files.SUMMARY
        if not path.is_file():
            return
        summary = json.loads(path.read_text(encoding="utf-8"))
        if summary["mlflow_run_id"] != run.id:
            files.write_json(path, summary | {"mlflow_run_id": run.id})
        assert self._history is not None
        self._store.set_tags(run, metrics.recommendation(self._history.study, summary))


class _Steps:
    """The metrics of each trial, computed once."""

    def __init__(self, history: journal.History, saved: Curves | None) -> None:
        self.study = history.study
        self.metrics = metrics.Metrics(history.study)
        complete = saved and len(saved) == sum(trial.uses_budget for trial in history.ended)
        self._saved = saved if complete else None
        self._scorer = Scorer(history.study)
        self._seen = 0
        self._steps: list[Step] = []

    def of(self, history: journal.History) -> list[Step]:
        for trial in history.ended[self._seen :]:
            rank = len(self._steps)
            scores = self._scorer.of(trial) if self._saved is None else {}
            self._seen += 1
            if trial.uses_budget:
                values = self.metrics.of(trial) | (self._saved[rank] if self._saved else scores)
                self._steps.append(Step(rank + 1, trial.finished or history.created, values))
        return self._steps


class ComparisonMirror(Mirror):
    """A parent run, and under it one run for each variant and seed, once that has been scored."""

    def __init__(self, folder: Path, store: Store) -> None:
        super().__init__(folder, store)
        self._sent: dict[str, int] = {}
        self._comparison: Comparison | None = None

    def update(self) -> None:
        self._comparison = comparison = Comparison.read(self._folder)
        if comparison is None:
            return
        run = self._open(
            comparison.id,
            experiment=comparison.settings["tracking"]["experiment"],
            study=comparison.name,
            name=f"{comparison.name} comparison",
            created=comparison.created,
        )
        variants = list(dict.fromkeys(member.variant for member in comparison.runs))
        seeds = list(dict.fromkeys(member.seed for member in comparison.runs))
        self._store.set_params(run, metrics.flatten({"variants": variants, "seeds": seeds}))
        self._set_status(run, comparison.status, comparison.updated)
        for member in comparison.runs:
            folder = self._folder / member.folder
            curves = folder / files.CURVES
            if curves.is_file() and self._sent.get(member.folder) != curves.stat().st_size:
                size = curves.stat().st_size
                label = f"{member.variant}, seed {member.seed}"
                mirror = StudyMirror(folder, self._store, {"parent": run, "name": label})
                mirror.update()
                mirror.attach()
                self._sent[member.folder] = size
        if comparison.status != "running":
            self._log_means(run, comparison)

    def attach(self) -> None:
        if self.run and self._comparison:
            text = self._comparison.study_text or _as_yaml(self._comparison.settings)
            self._attach([files.PAGE], text)

    def forget(self) -> None:
        super().forget()
        self._sent.clear()

    def _log_means(self, run: RunState, comparison: Comparison) -> None:
        """At the number of trials behind them, since seeds and variants may be added later."""
        curves = comparison.curves(self._folder)
        means = {
            metrics.legal_key(f"{key} of {variant}"): spread.mean
            for variant, runs in curves.items()
            for key, spread in outcome(runs).items()
        }
        trials = sum(len(rows) for runs in curves.values() for rows in runs)
        self._store.log_steps(run, [Step(trials, comparison.updated, means)])


def _as_yaml(settings: dict[str, Any]) -> str:
    return yaml.safe_dump(settings, sort_keys=False, allow_unicode=True)


def mirror_of(folder: Path, store: Store) -> Mirror:
    is_comparison = (folder / files.COMPARISON).exists()
    return ComparisonMirror(folder, store) if is_comparison else StudyMirror(folder, store)
