"""`msafeopt export`."""

import sys
from collections.abc import Mapping
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Annotated

import typer

from msafeopt import journal
from msafeopt.cli.options import Context, Out, run_folder
from msafeopt.cli.terminal import say, show_table, warn
from msafeopt.cli.typed_values import read_context
from msafeopt.cli.words import exact
from msafeopt.errors import InputError
from msafeopt.integrations.parameter_files import ParameterFile
from msafeopt.integrations.parameter_files.entry import Entry
from msafeopt.report.verification import is_simulated, standing
from msafeopt.study import Study
from msafeopt.trial import Params


def export(
    path: Annotated[
        Path, typer.Argument(metavar="STUDY", help="The study file, or the folder of its run.")
    ],
    into: Annotated[
        Path,
        typer.Option(
            metavar="FILE", help="A parameter file of ROS 2, PX4 or ArduPilot.", readable=False
        ),
    ],
    to: Annotated[
        Path | None, typer.Option(metavar="NEW", help="Write this file, instead of printing.")
    ] = None,
    context: Context = None,
    out: Out = None,
    untested: Annotated[
        bool,
        typer.Option("--untested-on-the-machine", help="Take gains that only a simulator has run."),
    ] = False,
) -> None:
    """Print a controller's file with the recommended values in it. FILE is never changed.

    \b
    Example:
      msafeopt export study.yaml --into controllers.yaml --to tuned.yaml
      msafeopt export runs/roll --into quad.params > tuned.params
    """
    from msafeopt.journal.replay import replay
    from msafeopt.report.files import write_bytes

    history = journal.read(out or run_folder(path))
    study = history.study
    advice = "Give this study as the `prior` of the machine's, and export that"
    if not history.ended and (simulated := journal.simulators(history.folder)):
        history, advice = simulated, "Run the study on the machine first"
    if is_simulated(history.study) and not untested:
        raise InputError(
            f"only a simulator has run the gains of {study.name}, and they may be unsafe on a"
            f" machine. {advice}. To take them as they are, add --untested-on-the-machine."
        )
    if path.is_file() and path.name != journal.FILE_NAME:
        # Names that were added for this command count, though no run has recorded them.
        study = study.model_copy(update={"log_names": study.log_names | Study.load(path).log_names})
    file, given = ParameterFile(into), read_context(study, context)
    entries = file.locate(study)
    optimizer = replay(history)
    if (best := optimizer.best(given or None)) is None:
        where = " in that context" * bool(given)
        raise InputError(f"{study.name} has no result that is certified to keep every limit{where}")
    content = file.with_values(entries, best.params)
    if to is None:
        sys.stdout.buffer.write(content)
        sys.stdout.flush()
    else:
        _check_target(to, into, study, best.params, content)
        write_bytes(to.resolve(), content)

    with redirect_stdout(sys.stdout if to else sys.stderr):
        say(f"{f'Wrote {to} with' if to else 'These are'} the values of trial {best.id}:", "bold")
        show_table(
            [entry.full_name, exact(entry.value), "->", exact(best.params[name])]
            for name, entry in entries.items()
        )
        say(standing(history, best.params, given)["note"])
    _warn_of_doubts(history, file, entries, best.params)


def _check_target(to: Path, into: Path, study: Study, values: Params, content: bytes) -> None:
    """Only an earlier export is replaced: a file that differs in nothing but the tuned values."""
    if not to.parent.is_dir():
        raise InputError(f"--to: there is no folder {to.parent}")
    if not to.exists():
        return
    if to.samefile(into):
        raise InputError(f"--to: {to} is the input, which is never overwritten; name a new file")
    with suppress(InputError):
        if to.is_file():
            earlier = ParameterFile(to)
            if earlier.with_values(earlier.locate(study), values) == content:
                return
    raise InputError(f"--to: {to} already exists and is no export of {into}; name a new file")


def _warn_of_doubts(
    history: journal.History, file: ParameterFile, entries: Mapping[str, Entry], values: Params
) -> None:
    if is_simulated(history.study):
        warn("Only a simulator has run these gains. They are not known to be safe on a machine.")
    if history.status in ("stopped", "failed"):
        why = history.stop.message if history.stop else history.error
        warn(f"The study did not end well: {why}")
    elif history.status != "finished":
        warn("The study has not finished, so its recommendation may still change.")
    for name, start in history.study.start.items():
        entry = entries[name]
        if not (entry.holds(start) or entry.holds(values[name])):
            warn(
                f"{file.at(entry)} was {exact(entry.value)}, where the study began from"
                f" {exact(start)}. Check that this is the right file, in the same units."
            )
