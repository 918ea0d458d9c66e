"""`msafeopt verify`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from msafeopt import journal
from msafeopt.cli.findings import plan, show_rigs, show_verification
from msafeopt.cli.manual import flags_for
from msafeopt.cli.options import Address, Context, DefaultStudyFile, Out, Overrides, load_study
from msafeopt.cli.outputs import show_tracking
from msafeopt.cli.terminal import command_line, say, warn
from msafeopt.cli.typed_values import read_context
from msafeopt.errors import InputError
from msafeopt.report import write_views
from msafeopt.report.verification import described
from msafeopt.study import Study
from msafeopt.study.evaluator import find_evaluator

_NOT_PASSED = 3


def verify(
    file: DefaultStudyFile = None,
    runs: Annotated[
        int | None,
        typer.Option(metavar="N", help="How often each setting is run in each scenario, if not 5."),
    ] = None,
    context: Context = None,
    again: Annotated[bool, typer.Option("--again", help="Begin anew, even after a pass.")] = False,
    by_hand: Annotated[
        bool, typer.Option("--by-hand", help="Use `ask` and `tell`, though there is an evaluator.")
    ] = False,
    cancel: Annotated[
        bool, typer.Option("--cancel", help="Set it aside, so that `ask` goes on with the search.")
    ] = False,
    out: Out = None,
    overrides: Overrides = None,
    address: Address = None,
) -> None:
    """Run the recommendation and the start in turn, and write a page to sign. Uses no budget.

    Exits with 0 if it passed, and 3 if not. The same command goes on with one that was cut short.

    \b
    Example:
      msafeopt verify servo.yaml
      msafeopt verify servo.yaml --runs 10
    """
    from msafeopt.cli.progress import watching
    from msafeopt.journal.recorder import record
    from msafeopt.launch import run
    from msafeopt.launch.verifying import as_it_was_searched, take_up

    written = load_study(file, overrides)
    folder = written.out_folder(out)
    study = as_it_was_searched(written, folder)
    if cancel:
        _set_aside(study, folder)
        return
    by_hand = by_hand or study.evaluator is None
    if not by_hand:
        find_evaluator(study, on_cluster=bool(address))
    result = None
    if has_work := take_up(study, folder, runs, read_context(study, context), again=again):
        if by_hand:
            with record(study, folder, manual=True):
                pass
        else:
            with watching(study) as on_progress:
                result = run(study, out, address, on_progress=on_progress, verifying=True)
            say()
    summary = result.summary if result else write_views(folder, warn, drawn=not has_work)
    history = journal.read(folder)
    data = described(history, summary)
    if result and result.stop and result.status != "finished" and data["passed"] is None:
        say(result.stop.message, "bold red")
    if by_hand and data["passed"] is None:
        flags = [*flags_for(out, overrides), *(f"--context={each}" for each in context or ())]
        say(f"Run each trial of the verification as you ran the others: {plan(data)}.", "bold")
        say(f"  {command_line('ask', file or study.file, *flags)}")
    else:
        show_verification(data, folder)
    if not has_work:
        say("Nothing was run. To verify it anew, add --again.")
    if result:
        if result.tracking:
            show_tracking(result.tracking)
        warn(*summary["warnings"])
        show_rigs(history)
    raise typer.Exit(_exit_code(data, history))


def _exit_code(data: Mapping[str, Any], history: journal.History) -> int:
    if data["passed"]:
        return int(any(rig.state != "set" for rig in history.left.values()))
    return 130 if data["passed"] is None and history.status == "interrupted" else _NOT_PASSED


def _set_aside(study: Study, folder: Path) -> None:
    from msafeopt.journal.recorder import record

    if not journal.read(folder).verifying:
        raise InputError("--cancel: no verification is under way")
    with record(study, folder, manual=True) as recorder:
        for trial in [each for each in recorder.running.values() if each.verifies]:
            recorder.interrupt(trial.id, "its verification was set aside")
        recorder.verify(None)
    write_views(folder, warn, drawn=False)
    say("The verification is set aside. `msafeopt verify` goes on with it.")
