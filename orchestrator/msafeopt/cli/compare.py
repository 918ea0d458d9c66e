"""`msafeopt compare`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from msafeopt.cli.options import Address, Overrides, StudyFile, load_study
from msafeopt.cli.outputs import show_tracking
from msafeopt.cli.terminal import say, show_table
from msafeopt.errors import InputError
from msafeopt.study import Study

_ENDINGS = {
    "finished": (0, "Every run has ended."),
    "failed": (1, "A run failed. The same command continues the comparison."),
    "stopped": (3, "A run stopped for safety."),
    "interrupted": (130, "The comparison was interrupted. The same command continues it."),
}


def compare(
    file: StudyFile,
    rules: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B",
            help="The rules to compare. Without this or --vary: those that suit the study.",
        ),
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B", help="Try each value of a key. May be repeated."),
    ] = None,
    seeds: Annotated[int, typer.Option(metavar="N", min=1, help="Runs of each variant.")] = 5,
    overrides: Overrides = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder for the runs, if not runs/NAME-comparison."),
    ] = None,
    parallel: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=1,
            help="Runs at a time. Without it: the study's workers; on a simulator, one a core.",
        ),
    ] = None,
    address: Address = None,
    yes: Annotated[
        bool, typer.Option("--yes", help="Do not ask before using your own evaluator.")
    ] = False,
) -> None:
    """Run several rules or settings with several seeds, and print their mean and spread.

    Every run spends the whole budget, so this is for simulators rather than for hardware. The
    same command continues a comparison, and repeats no trial.

    \b
    Example:
      msafeopt compare pendulum.yaml
      msafeopt compare pendulum.yaml --rules optimistic,m-safeopt --seeds 10
      msafeopt compare pendulum.yaml --vary safety.beta=2,3,4 --set budget=50
    """
    study = load_study(file, overrides)

    from msafeopt import compare as comparing
    from msafeopt.report.comparison import outcome_table
    from msafeopt.report.files import PAGE

    outcome = comparing.compare(
        comparing.variants_of(file, overrides or (), rules or (), vary or ()),
        seeds,
        out,
        address,
        parallel=parallel,
        confirm=lambda experiments: None if yes else _confirm(study, experiments),
        on_notice=say,
    )
    code, message = _ENDINGS[outcome.status]
    headings, rows = outcome_table(outcome.curves)
    say()
    say(f"{message} Mean ± standard deviation over the seeds:", "bold red" if code else "bold")
    show_table(rows, headings)
    say()
    say(f"The curves are in {outcome.folder / PAGE}")
    if outcome.tracking:
        show_tracking(outcome.tracking)
    raise typer.Exit(code)


def _confirm(study: Study, experiments: int) -> None:
    """A person is asked. A script goes on, unless the study looks like a machine's."""
    say(f"This runs {experiments:,} trials on your own evaluator.")
    if sys.stdin is not None and sys.stdin.isatty():
        if not typer.confirm("Is it a simulator, or a rig that can take them all?"):
            raise typer.Exit(130)
        return
    evaluator = study.evaluator
    signs = {
        "cluster.resources": study.cluster.resources,
        "a ROS node": evaluator and evaluator.builtin == "ros2" and not study.safety.simulator,
        "evaluator.leave": evaluator and evaluator.leave,
        "max_step": any(parameter.max_step for parameter in study.parameters.values()),
        "readback": study.readbacks,
    }
    if found := [name for name, given in signs.items() if given]:
        raise InputError(
            f"the study has {' and '.join(found)}, so its trials may move real hardware. Compare on"
            f" a simulator, or pass --yes to run all {experiments:,}."
        )
