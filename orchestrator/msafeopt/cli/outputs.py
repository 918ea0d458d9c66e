"""`msafeopt report` and `msafeopt sync`: the commands that rebuild views from a journal."""

import shlex
import shutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from msafeopt import journal
from msafeopt.cli.options import RunFolder, run_folder
from msafeopt.cli.terminal import say, warn
from msafeopt.report.files import nearby

if TYPE_CHECKING:
    from msafeopt.tracking import TrackingResult


def report(folder: RunFolder) -> None:
    """Rebuild report.html and the tables, also while the study runs.

    \b
    Example:
      msafeopt report runs/servo
    """
    from msafeopt.report import write_page, write_tables

    folder = run_folder(folder)
    # A comparison's folder has a page, but no journal of its own.
    if journal.exists(folder):
        write_tables(folder)
    say(f"Wrote {write_page(folder)}")


def sync(
    folder: RunFolder,
    uri: Annotated[
        str | None, typer.Option(metavar="STORE", help="Send it to this MLflow store instead.")
    ] = None,
) -> None:
    """Send MLflow whatever it lacks of a study. Nothing is logged twice.

    \b
    Example:
      msafeopt sync runs/servo
      msafeopt sync runs/servo --uri http://localhost:5000
    """
    from msafeopt import tracking

    result = tracking.sync(run_folder(folder), uri)
    say(f"MLflow run {result.run_id} is up to date.")
    show_tracking(result)


def show_tracking(result: "TrackingResult") -> None:
    if result.ui_command and result.run_id:
        say(f"{'MLflow:':9}{_runnable(result.ui_command)}")
        if result.page:
            say(f"{'Curves:':9}{result.page}")
    if result.message:
        warn(result.message)


def _runnable(command: str) -> str:
    """After `make demo` the environment is not active, and a bare `mlflow` would not be found."""
    program, _, arguments = command.partition(" ")
    installed = Path(sys.executable).with_name("mlflow")
    if program != "mlflow" or shutil.which(program) or not installed.exists():
        return command
    return f"{shlex.quote(str(nearby(installed)))} {arguments}"
