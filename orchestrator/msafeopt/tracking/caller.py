"""Where the program that starts a study is logging, by MLflow's own settings."""

import os
import sys

EXPERIMENT, RUN = "MLFLOW_EXPERIMENT_ID", "MLFLOW_RUN_ID"
"""The variables that give the follower its caller's experiment and active run."""


def where_caller_logs() -> tuple[str | None, dict[str, str]]:
    """Its store, if it has chosen one or is using one; and those variables, for that store only.

    Call it in the caller's thread: each thread has an active run of its own.
    """
    # `set_tracking_uri` and `set_experiment` keep these two up to date.
    uri, experiment = os.environ.get("MLFLOW_TRACKING_URI"), os.environ.get(EXPERIMENT, "")
    # A program that has not imported MLflow has no active run, and is spared the import.
    mlflow = sys.modules.get("mlflow")
    if mlflow and (run := mlflow.active_run()):
        return mlflow.get_tracking_uri(), {EXPERIMENT: run.info.experiment_id, RUN: run.info.run_id}
    uri = mlflow.get_tracking_uri() if mlflow and experiment else uri
    return uri, {EXPERIMENT: experiment, RUN: ""}
