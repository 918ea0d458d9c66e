"""Where the program that starts a study is logging, by MLflow's own settings."""

import os
import sys
from dataclasses import dataclass


@dataclass(frozen=True)
class Caller:
    uri: str | None = None
    """Its store, if it has chosen one or is using one."""
    experiment_id: str | None = None
    run_id: str | None = None
    """Its active run. Both ids mean something only in its store."""

    @classmethod
    def here(cls) -> "Caller":
        """Call it in the caller's thread: each thread has an active run of its own."""
        # `set_tracking_uri` and `set_experiment` keep these two up to date.
        uri = os.environ.get("MLFLOW_TRACKING_URI") or None
        experiment_id = os.environ.get("MLFLOW_EXPERIMENT_ID") or None
        # A program that has not imported MLflow has no active run, and is spared the import.
        mlflow = sys.modules.get("mlflow")
        if mlflow and (run := mlflow.active_run()):
            return cls(mlflow.get_tracking_uri(), run.info.experiment_id, run.info.run_id)
        return cls(mlflow.get_tracking_uri() if mlflow and experiment_id else uri, experiment_id)
