"""`msafeopt correct`."""

from typing import Annotated

import typer

from msafeopt import journal
from msafeopt.cli.findings import show_counts, show_findings
from msafeopt.cli.logs import LogOption, read_results
from msafeopt.cli.manual import flags_for, if_the_disk_fills, recorded
from msafeopt.cli.options import Out, Overrides, StudyFile, load_study
from msafeopt.cli.terminal import command_line, say, warn
from msafeopt.cli.typed_values import read_outputs
from msafeopt.cli.words import alarming, outcome, title
from msafeopt.errors import InputError, RunError
from msafeopt.report import files, write_views


def correct(
    file: StudyFile,
    id: Annotated[int, typer.Argument(metavar="ID", help="The trial whose result is wrong.")],
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why. The journal keeps it.")],
    results: Annotated[
        list[str] | None,
        typer.Argument(metavar="NAME=VALUE", help="The outputs to replace. The others stay."),
    ] = None,
    log: LogOption = None,
    discard: Annotated[
        bool, typer.Option("--discard", help="Withdraw the result. Its budget is given back.")
    ] = False,
    aborted: Annotated[
        bool, typer.Option("--aborted", help="It was stopped for safety. That is a violation.")
    ] = False,
    out: Out = None,
    overrides: Overrides = None,
) -> None:
    """Replace or withdraw a recorded result. The journal keeps the old one.

    \b
    Example:
      msafeopt correct servo.yaml 3 error=0.47 --reason "typed 0.047"
      msafeopt correct servo.yaml 8 --discard --reason "the encoder had come loose"
    """
    study = load_study(file, overrides)
    folder = study.out_folder(out)
    if discard == (aborted or bool(results or log)):
        raise InputError(
            "give either the right results, as NAME=VALUE, --log or --aborted, or --discard"
        )
    if not reason.strip():
        raise InputError("--reason must say why the result is wrong")
    old = recorded(folder, id, command_line("ask", file, *flags_for(out, overrides)))
    typed = read_outputs(study, results, complete=False)
    known = dict.fromkeys([*study.readings, *study.measures, *old.outputs])
    if unknown := [name for name in typed if name not in known]:
        raise InputError(f"trial {id} has no output {unknown[0]}; it has {', '.join(known)}")
    outputs, log_file = (None, None) if discard else read_results(study, log, typed)

    from msafeopt import tracking
    from msafeopt.journal.lock import claim
    from msafeopt.journal.recorder import Recorder

    with (
        claim(folder, manual=True),
        if_the_disk_fills(old, folder),
        Recorder(study, folder) as recorder,
    ):
        recorder.correct(id, outputs, reason, aborted=aborted, log_file=log_file)
    trial = journal.read(folder).trials[id]
    if len(trial.corrections) == len(old.corrections):
        say(f"Nothing has changed: {title(trial)} already has that result.")
        return
    say(f"Corrected {title(trial)}: {outcome(study, trial)}", "red" * alarming(study, trial))
    say(f"It was: {outcome(study, old)}")
    summary = write_views(folder, warn, drawn=(folder / files.PAGE).exists())
    if summary["stop"]:
        say(summary["stop"]["message"])
    show_counts(summary)
    show_findings(study, summary)
    warn(*summary["warnings"])
    if study.tracking.enabled and files.RunLink.read(folder):
        try:
            say(f"MLflow run {tracking.sync(folder).run_id} has the correction.")
        except (InputError, RunError) as error:
            warn(f"MLflow does not have the correction yet: {error}")
