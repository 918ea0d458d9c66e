"""The few things that are asked of MLflow."""

import itertools
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from mlflow import MlflowClient
from mlflow.entities import Experiment, Metric, Param, Run, RunTag
from mlflow.exceptions import MlflowException

from msafeopt.journal import Status
from msafeopt.tracking.address import EXPERIMENT, RUN, Address
from msafeopt.tracking.patience import Patience

_P = ParamSpec("_P")
_T = TypeVar("_T")
_Found = TypeVar("_Found", Run, Experiment)

ID_TAG = "msafeopt.study_id"
PARENT_TAG = "mlflow.parentRunId"
STEP_TAG = "msafeopt.logged_steps"
# MLflow takes 1,000 things in a batch, of which 100 may be parameters or tags.
_METRICS_IN_BATCH = 999
_TEXTS_IN_BATCH = 100
_MAX_TAG = 5000
_STATUS = {
    "running": "RUNNING",
    "waiting": "RUNNING",
    "finished": "FINISHED",
    "stopped": "FAILED",
    "failed": "FAILED",
    "interrupted": "KILLED",
}
_EXPERIMENT_TAGS = {
    "mlflow.experimentKind": "custom_model_development",
    # MLflow's interface opens in a mode for language models, where the experiment looks empty.
    "mlflow.note.content": "Runs: choose Model training, at the top left.",
}


@dataclass(frozen=True)
class MetricStep:
    """Logged again with the same time and values, a step is not duplicated."""

    number: int
    time: float
    values: dict[str, float]

    def metrics(self) -> list[Metric]:
        time = _milliseconds(self.time)
        return [Metric(key, value, time, self.number) for key, value in self.values.items()]


@dataclass
class MlflowRun:
    """What the store holds of a run. `Store` keeps it current, and skips what is there."""

    id: str
    experiment_id: str
    status: str
    params: dict[str, str]
    tags: dict[str, str]

    @property
    def steps(self) -> int:
        return int(self.tags.get(STEP_TAG, 0))


class Store:
    def __init__(self, address: Address, patience: Patience) -> None:
        self.address, self._patience = address, patience
        self._callers_experiment = os.environ.get(EXPERIMENT)
        self.workspace = None
        if address.is_databricks:
            from msafeopt.tracking.databricks import Workspace

            self.workspace = self._timed(Workspace, address.uri)
        if address.is_database:
            from msafeopt.tracking import database

            if address.file:
                database.create(address.file)
            self._timed(database.check_schema, address)
        self._client = self._timed(MlflowClient, address.uri)

    def open_run(
        self,
        identity: str,
        *,
        hint: str | None,
        experiment: str | None,
        study: str,
        name: str,
        created: float,
        parent: MlflowRun | None = None,
        tags: Mapping[str, str] | None = None,
    ) -> MlflowRun:
        """The live run that is tagged with `identity`, made if there is none.

        A new one goes under `parent`, else in the study's `experiment`, else in the caller's,
        else in one that is named after the study.
        """
        run = self._find(self._client.get_run, hint) if hint else None
        if run is None or run.data.tags.get(ID_TAG) != identity:
            experiment_id = parent.experiment_id if parent else self._experiment(experiment, study)
            # The answer to an earlier request may have been lost after the run was made.
            tagged = f"tags.`{ID_TAG}` = '{identity}'"
            found = self._timed(self._client.search_runs, [experiment_id], tagged, max_results=1)
            run = found[0] if found else None
        if run is None:
            tags = {ID_TAG: identity, "mlflow.source.name": "msafeopt"} | {
                key: value for key, value in (tags or {}).items() if value
            }
            # MLflow shows a run under its parent only within one experiment.
            callers = experiment_id == self._callers_experiment and os.environ.get(RUN)
            if above := parent.id if parent else callers:
                tags[PARENT_TAG] = above
            start = _milliseconds(created)
            run = self._timed(self._client.create_run, experiment_id, start, tags, name)
        info, data = run.info, run.data
        return MlflowRun(info.run_id, info.experiment_id, info.status, data.params, data.tags)

    def set_params(self, run: MlflowRun, params: Mapping[str, str]) -> None:
        """A run's parameter cannot change, so a setting's later value goes in a tag."""
        new = [(key, value) for key, value in params.items() if key not in run.params]
        for batch in _batches(new):
            self._log(run, params=[Param(*pair) for pair in batch])
            run.params.update(batch)
        now = {key: params.get(key, "") for key in run.params}
        changed = {
            f"now.{key}": value
            for key, value in now.items()
            if value != run.params[key] or f"now.{key}" in run.tags
        }
        self.set_tags(run, changed)

    def set_tags(self, run: MlflowRun, tags: Mapping[str, str]) -> None:
        pairs = [(key, value[:_MAX_TAG]) for key, value in tags.items()]
        for batch in _batches([(k, v) for k, v in pairs if run.tags.get(k, "") != v]):
            self._log(run, tags=[RunTag(*pair) for pair in batch])
            run.tags.update(batch)

    def log_steps(self, run: MlflowRun, steps: Sequence[MetricStep]) -> None:
        """Send the steps that the run lacks. Each batch says how far the run is then complete."""
        metrics = [each for step in steps if step.number > run.steps for each in step.metrics()]
        for start in range(0, len(metrics), _METRICS_IN_BATCH):
            end = start + _METRICS_IN_BATCH
            complete = str(metrics[end].step - 1 if end < len(metrics) else metrics[-1].step)
            self._log(run, metrics=metrics[start:end], tags=[RunTag(STEP_TAG, complete)])
            run.tags[STEP_TAG] = complete

    def log_step(self, run: MlflowRun, step: MetricStep, tags: Mapping[str, str]) -> None:
        """One that does not count among the run's steps. The tags go with it, or not at all."""
        self._log(run, metrics=step.metrics(), tags=[RunTag(*pair) for pair in tags.items()])
        run.tags.update(tags)

    def set_status(self, run: MlflowRun, status: Status, ended: float) -> None:
        if (mlflows := _STATUS[status]) != run.status:
            if mlflows == "RUNNING":
                self._timed(self._client.update_run, run.id, mlflows)
            else:
                self._timed(self._client.set_terminated, run.id, mlflows, _milliseconds(ended))
            run.status = mlflows
        self.set_tags(run, {"msafeopt.status": status})

    def retire(self, run: MlflowRun, why: str) -> None:
        """Move a run among the deleted ones, from where MLflow can restore it."""
        self.set_tags(run, {"msafeopt.retired": why})
        self._timed(self._client.delete_run, run.id)

    def attach(self, run: MlflowRun, path: Path) -> None:
        with self._patience.call(upload=True):
            self._client.log_artifact(run.id, str(path))

    def _timed(self, call: Callable[_P, _T], *arguments: _P.args, **keys: _P.kwargs) -> _T:
        with self._patience.call():
            return call(*arguments, **keys)

    def _log(self, run: MlflowRun, **batch: Any) -> None:
        # MLFLOW_ENABLE_ASYNC_LOGGING would have this return before the store has taken anything.
        self._timed(self._client.log_batch, run.id, **batch, synchronous=True)

    def _find(self, get: Callable[[str], _Found], id: str) -> _Found | None:
        """None if the store has none with this id, or it has been deleted."""
        try:
            found = self._timed(get, id)
        except MlflowException as error:
            if error.error_code in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE"):
                return None
            raise
        info = found.info if isinstance(found, Run) else found
        return found if info.lifecycle_stage == "active" else None

    def _experiment(self, configured: str | None, study: str) -> str:
        callers = self._callers_experiment
        if not configured and callers and self._find(self._client.get_experiment, callers):
            return callers
        name = configured or os.environ.get("MLFLOW_EXPERIMENT_NAME") or study
        name = self._timed(self.workspace.path, name) if self.workspace else name
        return self._named_experiment(name)

    def _named_experiment(self, wanted: str) -> str:
        """A deleted experiment keeps its name taken, so the next free number is used."""
        name, numbers, named = wanted, itertools.count(2), self._client.get_experiment_by_name
        while experiment := self._timed(named, name):
            if experiment.lifecycle_stage == "active":
                return str(experiment.experiment_id)
            name = f"{wanted}-{next(numbers)}"
        # Beside the database, and not wherever the next launcher happens to start.
        files = folder.as_uri() if (folder := self.address.artifacts) else None
        try:
            return self._timed(self._client.create_experiment, name, files, _EXPERIMENT_TAGS)
        except MlflowException:
            if made_by_another := self._timed(named, name):
                return str(made_by_another.experiment_id)
            raise


def _batches(pairs: list[tuple[str, str]]) -> Iterator[list[tuple[str, str]]]:
    return (pairs[i : i + _TEXTS_IN_BATCH] for i in range(0, len(pairs), _TEXTS_IN_BATCH))


def _milliseconds(seconds: float) -> int:
    return int(seconds * 1000)
