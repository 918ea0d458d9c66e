"""`msafeopt pause`, `resume`, `stop` and `watch`: for whoever stands at the rig."""

import os
from contextlib import suppress
from typing import Annotated

import typer

from msafeopt.cli.options import RunFolder, run_folder
from msafeopt.cli.terminal import say
from msafeopt.cli.words import count
from msafeopt.errors import InputError
from msafeopt.journal import History
from msafeopt.journal.steering import pause_holds, steer


def pause(folder: RunFolder) -> None:
    """Start no trial, and move no rig, until `resume`. What has begun finishes.

    \b
    Example:
      msafeopt pause runs/servo
    """
    history = steer(run_folder(folder), "pause")
    say(f"Paused: no new trial will start. {_under_way(history)}")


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
    say(f"Stopping: no new trial will start. {_under_way(history)}")
    if history.study.evaluator and history.study.evaluator.leave:
        if pause_holds(history):
            say("The run is paused, so each rig stays where it is, and is NOT LEFT.", "bold red")
        else:
            say("Each rig will then be moved to its last setting.")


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


def _under_way(history: History) -> str:
    moving = sum(setting.state == "moving" for setting in history.left.values())
    if moving:
        return f"{count(moving, 'rig')} STILL MOVING, to finish the step that has begun."
    running = sum(trial.state == "running" for trial in history.trials)
    return f"{count(running, 'trial')} still running." if running else "None is running."
