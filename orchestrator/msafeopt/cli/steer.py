"""`msafeopt pause`, `resume`, `stop` and `watch`: for whoever stands at the rig."""

import os
from contextlib import suppress
from typing import Annotated

import typer

from msafeopt.cli.options import RunFolder, run_folder
from msafeopt.cli.terminal import say
from msafeopt.errors import InputError
from msafeopt.journal.steering import steer
from msafeopt.report import state


def pause(folder: RunFolder) -> None:
    """Start no trial, and move no rig, until `resume`. What has begun finishes.

    \b
    Example:
      msafeopt pause runs/servo
    """
    history = steer(run_folder(folder), "pause")
    say(f"Paused: no new trial will start. {state.motion(history)}")


def resume(folder: RunFolder) -> None:
    """Go on after `pause`.

    \b
    Example:
      msafeopt resume runs/servo
    """
    steer(run_folder(folder), "resume")
    say("Resumed.")


def stop(folder: RunFolder) -> None:
    """End the run once its running trials have finished. `run` continues the study.

    Under `evaluator.leave` each rig is then moved to its last setting, unless it is paused.

    \b
    Example:
      msafeopt stop runs/servo
    """
    history = steer(run_folder(folder), "stop")
    say(f"Stopping: no new trial will start. {state.motion(history)}")
    say(state.after_stop(history), "bold")


def watch(
    folder: RunFolder,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="On 127.0.0.1. With 0, any that is free.")
    ] = 0,
) -> None:
    """Serve the report live, with buttons to pause, resume and stop. Ctrl-C ends it.

    \b
    Example:
      msafeopt watch runs/servo
    """
    folder = run_folder(folder)
    if folder.is_file() or (folder / "comparison.json").exists():
        raise InputError(f"{folder} is not the folder of one study, such as runs/NAME")
    os.nice(10)  # The study comes first.

    from threadpoolctl import threadpool_limits

    from msafeopt.watch import serve

    with suppress(KeyboardInterrupt), threadpool_limits(1):
        # Not by `say`, which would hide the token.
        serve(folder, port, lambda link: typer.echo(f"Open {link}"))
