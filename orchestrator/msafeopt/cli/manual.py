"""`msafeopt ask` and `msafeopt tell`, for experiments that a person runs."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from msafeopt import journal
from msafeopt.cli.findings import show_counts, show_files, show_findings, show_verification
from msafeopt.cli.handout import Handout, excitation_file, last_scenario
from msafeopt.cli.logs import LogOption, read_results, show_reading
from msafeopt.cli.options import AsJson, Context, Out, Overrides, StudyFile, load_study
from msafeopt.cli.terminal import command_line, say, show_json, warn, warned_before
from msafeopt.cli.typed_values import read_context, read_outputs
from msafeopt.cli.words import alarming, outcome, title
from msafeopt.errors import InputError, RunError
from msafeopt.journal.past import Past, not_searched
from msafeopt.journal.room import lack_of_room
from msafeopt.journal.writer import UnwrittenError
from msafeopt.report import write_views
from msafeopt.report.verification import described
from msafeopt.signals.cache import caching
from msafeopt.study import Study
from msafeopt.study.settings import SIMULATOR_NOTICE
from msafeopt.trial import Params, Stop, Trial

if TYPE_CHECKING:
    from msafeopt.journal.recorder import Recorder

_EXIT_CODES = {"safety": 3, "unverified": 3, "failures": 1}


def ask(
    file: StudyFile,
    context: Context = None,
    out: Out = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Hand out the next trial, for you to run by hand. Starts no Ray.

    Each call hands out a new trial. `msafeopt status` lists those that are still open.

    \b
    Example:
      msafeopt ask servo.yaml
      msafeopt ask servo.yaml --context payload=2.5
    """
    study = load_study(file, overrides)
    study.check_new_trials()
    given = read_context(study, context)
    folder = study.out_folder(out)
    if why := lack_of_room(study, folder):
        raise RunError(why)

    from msafeopt.journal.recorder import record

    is_new = not journal.exists(folder)
    if study.searches_simulator and is_new:
        raise not_searched(study, folder)
    with (
        caching(folder),
        record(study, folder, past=lambda: _past_of(study), manual=True) as recorder,
    ):
        warned_before(() if is_new else recorder.earlier_warnings)
        still_open, before = list(recorder.running), last_scenario(recorder.trials.values())
        trial = recorder.ask(given or None)
        handout = trial and _handout(recorder, trial, folder, before)
        stop = recorder.stop
    if study.safety.simulator and as_json:
        warn(SIMULATOR_NOTICE)
    if as_json:
        show_json(handout and handout.as_json())
    elif handout:
        handout.show()
        for index, words in enumerate(handout.ways_to_tell()):
            words = [str(handout.trial.id), *words, *flags_for(out, overrides)]
            say(f"  {'or ' * bool(index)}{command_line('tell', file, *words)}")
    elif not stop:
        say("There is no new trial until a result comes in.")
    if still_open and not as_json:
        say(f"Still open: trial {', '.join(map(str, still_open))}.")
    conclude(recorder, folder, None if trial else stop, quiet=as_json)


def tell(
    file: StudyFile,
    id: Annotated[int, typer.Argument(metavar="ID", help="The trial that `ask` handed out.")],
    results: Annotated[
        list[str] | None,
        typer.Argument(metavar="NAME=VALUE", help="The objective and each limited output."),
    ] = None,
    log: LogOption = None,
    failed: Annotated[
        str | None,
        typer.Option(metavar="REASON", help="It ran but gave no result. That point is avoided."),
    ] = None,
    aborted: Annotated[
        bool, typer.Option("--aborted", help="You stopped it for safety. That is a violation.")
    ] = False,
    cancel: Annotated[
        bool, typer.Option("--cancel", help="You did not run it. It uses no budget.")
    ] = False,
    out: Out = None,
    overrides: Overrides = None,
) -> None:
    """Record the result of a trial that you ran by hand.

    A result with a mistake in it is refused, and the trial stays open.

    \b
    Example:
      msafeopt tell servo.yaml 0 error=0.41 speed=7.1
      msafeopt tell servo.yaml 1 --log step.csv
      msafeopt tell servo.yaml 2 --failed "the encoder came loose"
      msafeopt tell servo.yaml 3 --aborted speed=11.5
    """
    study = load_study(file, overrides)
    folder = study.out_folder(out)
    if sum((failed is not None, cancel, aborted or bool(results or log))) > 1:
        raise InputError(
            "give one of: the results or --log (with or without --aborted), --failed, --cancel"
        )
    complete = not (failed is not None or cancel or aborted or log)
    typed = read_outputs(study, results, complete=complete)
    before = recorded(folder, id, command_line("ask", file, *flags_for(out, overrides)))
    if cancel and before.state in ("completed", "failed"):
        raise InputError(f"trial {id} has already ended, so it cannot be cancelled")
    if complete and before.state in ("running", "interrupted"):
        _check_usable(study, before, typed)
    outputs, log_file = read_results(study, log, typed)

    from msafeopt.journal.recorder import record

    with (
        if_the_disk_fills(before, folder),
        caching(folder),
        record(study, folder, manual=True) as recorder,
    ):
        warned_before(recorder.earlier_warnings)
        if cancel:
            recorder.interrupt(id, "it was cancelled before it ran")
        elif failed is not None:
            recorder.fail(id, failed or "no reason was given")
        else:
            recorder.tell(id, outputs, aborted=aborted, log_file=log_file)
        stop = recorder.stop
    trial = recorder.read()[0].trials[id]
    if log_file:
        show_reading(study, log_file, outputs)
    say(f"Recorded {title(trial)}: {outcome(study, trial)}", "red" * alarming(study, trial))
    conclude(recorder, folder, stop)


@contextmanager
def if_the_disk_fills(trial: Trial, folder: Path) -> Iterator[None]:
    """An error only if the trial's new result is not in the journal. What follows it can wait."""
    try:
        yield
    except UnwrittenError as error:
        if journal.read(folder).trials[trial.id] == trial:
            raise RunError(f"nothing was recorded of trial {trial.id}: {error}") from None


def flags_for(out: Path | None, overrides: list[str] | None) -> list[str]:
    flags = ["--out", str(out)] if out else []
    return flags + [word for override in overrides or () for word in ("--set", override)]


def recorded(folder: Path, id: int, ask_command: str) -> Trial:
    if not journal.exists(folder):
        raise InputError(f"{folder} holds no study; begin with `{ask_command}`, or give --out")
    trials = journal.read(folder).trials
    if not 0 <= id < len(trials):
        waiting = ", ".join(str(t.id) for t in trials if t.state == "running")
        raise InputError(f"there is no trial {id}; open trials: {waiting or 'none'}")
    return trials[id]


def _past_of(study: Study) -> Iterable[Past]:
    from msafeopt.warm_start import read_past  # Only the first `ask` needs the readers of tables.

    return read_past(study)


def _check_usable(study: Study, trial: Trial, typed: Params) -> None:
    """Numbers that would only fail the trial are a mistake, which must not cost the experiment."""
    from msafeopt.optimizer.judge import judge

    judged = judge(study, trial, typed).trial
    if judged.safe is None:
        advice = "Give the trial's series with --log" if study.loops else "Check the values"
        raise InputError(f"{judged.reason}. Nothing was recorded. {advice}, or use --failed.")


def _handout(recorder: "Recorder", trial: Trial, folder: Path, before: str | None) -> Handout:
    try:
        excitation = excitation_file(recorder.study, folder, trial)
    except OSError as error:
        why = f"its excitation could not be written: {error.strerror}"
        recorder.interrupt(trial.id, why)
        raise RunError(f"trial {trial.id} was cancelled, since {why}") from None
    return Handout(recorder.study, trial, excitation, before)


def conclude(recorder: "Recorder", folder: Path, stop: Stop | None, *, quiet: bool = False) -> None:
    """Bring the views up to date, and close the study if it has stopped."""
    study = recorder.study
    with caching(folder):
        summary = write_views(folder, warn, recorder, drawn=stop is not None and not quiet)
    warn(*summary["warnings"])
    if stop is None:
        return
    if quiet:
        warn(stop.message)
    elif stop.kind in ("verified", "unverified"):
        show_verification(described(journal.read(folder), summary), folder)
    else:
        say(stop.message, "red" if stop.kind in _EXIT_CODES else "bold")
        show_counts(summary)
        show_files(folder)
        if study.tracking.enabled:
            say(f"{'MLflow:':9}{command_line('sync', folder)}")
        show_findings(study, summary)
    raise typer.Exit(_EXIT_CODES.get(stop.kind, 0))
