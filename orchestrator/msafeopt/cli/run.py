"""`msafeopt run`."""

import typer

from msafeopt.cli.findings import (
    show_counts,
    show_files,
    show_findings,
    show_if_simulator,
    show_rigs,
)
from msafeopt.cli.options import Address, DefaultStudyFile, Out, Overrides, load_study
from msafeopt.cli.outputs import show_tracking
from msafeopt.cli.terminal import say, warn


def run(
    file: DefaultStudyFile = None,
    out: Out = None,
    overrides: Overrides = None,
    address: Address = None,
) -> None:
    """Start a study, or continue it. On a finished one, only print the result.

    The first Ctrl-C lets running trials finish; the second stops at once. Either way, the same
    command continues the study.

    \b
    Example:
      msafeopt run servo.yaml
      msafeopt run servo.yaml --set budget=200 --set workers=8
      msafeopt run servo.yaml --address auto --out /data/servo
    """
    study = load_study(file, overrides)
    show_if_simulator(study)

    from msafeopt import launch
    from msafeopt.cli.progress import watching

    with watching(study) as on_progress:
        result = launch.run(study, out, address, on_progress=on_progress)
    say()
    say(result.message, "bold" if result.exit_code == 0 else "bold red")
    shown = result.simulator if result.simulator and not result.history.begun else result
    show_counts(shown.summary)
    show_files(shown.folder)
    if result.tracking:
        show_tracking(result.tracking)
    show_findings(study if shown is result else study.for_simulator(), shown.summary)
    warn(*shown.summary["warnings"])
    show_rigs(result.history)
    raise typer.Exit(result.exit_code)
