"""Bringing a folder's MLflow run up to date. Every step may be repeated without harm."""

import json
import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from filelock import FileLock

from msafeopt import journal
from msafeopt.report import files, verification
from msafeopt.report.comparison import Comparison, Curves, outcome, read_curves
from msafeopt.report.files import RunLink
from msafeopt.scoring.scorer import Scorer
from msafeopt.study import Study
from msafeopt.tracking import metrics, tags
from msafeopt.tracking.attachments import series_files, study_files
from msafeopt.tracking.follower import fingerprint
from msafeopt.tracking.store import PARENT_TAG, MetricStep, MlflowRun, Store

_CORRECTIONS = "msafeopt.corrections"
_CLOSED = "msafeopt.best.logged"
_VIEWS = files.TABLE, files.SUMMARY, files.PAGE, files.PICTURE, verification.DATA, verification.PAGE


class _Mirror:
    """`update` sends what is new, and after that `attach` uploads the folder's files."""

    def __init__(self, folder: Path, store: Store) -> None:
        self._folder, self._store = folder, store
        self.run: MlflowRun | None = None

    def _open(self, identity: str, **details: Any) -> MlflowRun:
        if self.run is None:
            # `msafeopt sync` beside a live run must not make a second run.
            with FileLock(self._folder / ".mlflow.lock"):
                hint = link.run_id if (link := RunLink.read(self._folder)) else None
                self.run = self._store.open_run(identity, hint=hint, **details)
                store = self._store.address.public
                RunLink(identity, store, self.run.id, self.run.experiment_id).write(self._folder)
        return self.run

    def _attach(self, names: Iterable[str], made: Mapping[str, bytes]) -> None:
        """The folder's files of these names, and then those that were `made` for the run."""
        assert self.run is not None
        for name in names:
            if (self._folder / name).is_file():
                self._store.attach(self.run, self._folder / name)
        with tempfile.TemporaryDirectory() as scratch:
            for name, content in made.items():
                Path(scratch, name).write_bytes(content)
                self._store.attach(self.run, Path(scratch, name))


class StudyMirror(_Mirror):
    def __init__(self, folder: Path, store: Store, nested: dict[str, Any] | None = None) -> None:
        """`nested` gives the run of a comparison, or of a simulator, its `parent` and `name`."""
        super().__init__(folder, store)
        self._nested = nested or {}
        self._reader = journal.Reader(folder)
        self._history: journal.History | None = None
        self._steps: _Steps | None = None
        self._simulator: StudyMirror | None = None

    def update(self) -> None:
        if not self._reader.has_study():
            return
        self._history = history = self._reader.read()
        study, store = history.study, self._store
        source = tags.source(history)
        details = {
            "experiment": study.tracking.experiment,
            "study": study.name,
            "name": study.name,
            "created": history.created,
            "tags": source,
            **self._nested,
        }
        run = self._open(history.study_id, **details)
        corrections = str(history.corrections + history.remeasured or "")
        if run.tags.get(_CORRECTIONS, "") != corrections:
            self._steps = None
            if run.steps:
                # MLflow cannot take a metric back, so the whole run gives way to a new one.
                why = "A result was corrected, or measured anew. A new run replaces this one."
                store.retire(run, why)
                self.run = None
                run = self._open(history.study_id, **details)
            store.set_tags(run, {_CORRECTIONS: corrections})
        store.set_params(run, metrics.settings(study))
        self._update_simulator(run, f"{study.name} simulator")
        store.set_tags(run, source | tags.simulator(history, store.address, run.tags))
        if self._steps is None or self._steps.study != study:
            self._steps = _Steps(study, read_curves(self._folder) if self._nested else None)
        # Never FINISHED with results missing, and never KILLED while new ones come in.
        over = history.status != "running"
        if not over:
            store.set_status(run, history.status, history.updated)
        if sum(trial.uses_budget for trial in history.ended) > run.steps:
            store.log_steps(run, self._steps.of(history))
        if over:
            store.set_status(run, history.status, history.updated)
        store.set_tags(run, tags.remarks(history, self._steps.metrics.renamed))

    def _update_simulator(self, run: MlflowRun, name: str) -> None:
        folder = self._folder / journal.SIMULATOR
        if self._simulator is None and journal.exists(folder):
            self._simulator = StudyMirror(folder, self._store, {"parent": run, "name": name})
        if self._simulator:
            self._simulator.update()
            assert self._simulator.run is not None
            # It may have been made on its own, or under a run that has since been replaced.
            self._store.set_tags(self._simulator.run, {PARENT_TAG: run.id})

    def attach(self) -> None:
        if not (self.run and self._history):
            return
        if self._simulator:
            self._simulator.attach()
        history, summary = self._history, self._summary(self.run)
        if summary:
            self._store.set_tags(self.run, tags.recommendation(history.study, summary))
            self._store.set_tags(self.run, tags.verification(history, summary))
        if summary.get("best") and history.status != "running":
            self._close(self.run, history, summary["best"])
        settings = history.study.model_dump(mode="json", exclude_defaults=True)
        made = study_files(settings, None if self._nested else history.study_text)
        self._attach(_VIEWS, made | series_files(history, summary))
        if link := RunLink.read(self._folder):
            synced = fingerprint(self._reader.size, self._history.status)
            replace(link, synced=synced).write(self._folder)

    def _summary(self, run: MlflowRun) -> dict[str, Any]:
        """It learns the run's id, which may be newer than it."""
        path = self._folder / files.SUMMARY
        if not path.is_file():
            return {}
        summary: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
        if summary["mlflow_run_id"] != run.id:
            files.write_json(path, summary | {"mlflow_run_id": run.id})
        return summary

    def _close(self, run: MlflowRun, history: journal.History, best: Mapping[str, Any]) -> None:
        """MLflow's tables show each metric's last value, so the recommendation is logged last."""
        assert self._steps is not None
        mark = f"trial {best['id']} at step {run.steps + 1}"
        # A verification has no steps, and may have measured worse margins.
        if verifying := sum(trial.verifies for trial in history.ended):
            mark += f", after {verifying} to verify"
        if run.tags.get(_CLOSED) != mark:
            self._store.log_step(run, self._steps.closing(history, best), {_CLOSED: mark})


class _Steps:
    """The metrics of each trial. A comparison has `saved` the scores of its runs."""

    def __init__(self, study: Study, saved: Curves | None) -> None:
        self.study, self.metrics = study, metrics.Metrics(study)
        self._saved, self._scorer = saved, Scorer(study)
        self._steps: list[MetricStep] = []

    def of(self, history: journal.History) -> list[MetricStep]:
        trials, scores = [trial for trial in history.ended if trial.uses_budget], self._saved
        if scores is None or len(scores) != len(trials):
            scores = list(self._scorer.of(history.ended).values())
        for trial, row in list(zip(trials, scores, strict=True))[len(self._steps) :]:
            time, values = trial.finished or history.created, self.metrics.of(trial) | row
            self._steps.append(MetricStep(len(self._steps) + 1, time, values))
        return self._steps

    def closing(self, history: journal.History, best: Mapping[str, Any]) -> MetricStep:
        """One step more: the recommended setting and its readings, and no running count."""
        steps, values = self.of(history), self.metrics.of_best(history.trials[best["id"]], best)
        for step in steps:
            if step.values["trial_id"] == best["id"]:
                values |= {k: v for k, v in step.values.items() if k in ("regret", "regret_at_x")}
        return MetricStep(len(steps) + 1, history.updated, values)


class ComparisonMirror(_Mirror):
    """A parent run, and under it one run for each variant and seed, once that has been scored."""

    def __init__(self, folder: Path, store: Store) -> None:
        super().__init__(folder, store)
        self._sent: dict[Path, int] = {}
        """By the folder of a run: the size that its curves had."""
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
        self._store.set_status(run, comparison.status, comparison.updated)
        for member in comparison.runs:
            folder = self._folder / member.folder
            curves = folder / files.CURVES
            if curves.is_file() and (size := curves.stat().st_size) != self._sent.get(folder):
                label = f"{member.variant}, seed {member.seed}"
                mirror = StudyMirror(folder, self._store, {"parent": run, "name": label})
                mirror.update()
                mirror.attach()
                if not self._sent:
                    self._store.set_tags(run, tags.source(journal.read(folder)))
                self._sent[folder] = size
        if comparison.status != "running":
            self._log_means(run, comparison)

    def attach(self) -> None:
        if self.run and self._comparison:
            made = study_files(self._comparison.settings, self._comparison.study_text)
            self._attach([files.PAGE], made)

    def _log_means(self, run: MlflowRun, comparison: Comparison) -> None:
        """At the number of trials behind them, since seeds and variants may be added later."""
        curves = comparison.curves(self._folder)
        means = {
            metrics.legal_key(f"{key} of {variant}"): spread.mean
            for variant, runs in curves.items()
            for key, spread in outcome(runs).items()
        }
        trials = sum(len(rows) for runs in curves.values() for rows in runs)
        self._store.log_steps(run, [MetricStep(trials, comparison.updated, means)])
