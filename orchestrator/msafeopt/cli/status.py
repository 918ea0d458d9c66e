"""`msafeopt status`."""

import time
from contextlib import suppress

from msafeopt import journal
from msafeopt.cli.findings import Summary, show_counts, show_findings, show_if_simulator, show_rigs
from msafeopt.cli.handout import excitation_file
from msafeopt.cli.options import AsJson, RunFolder, run_folder
from msafeopt.cli.terminal import say, show_json, show_table, warn
from msafeopt.cli.words import duration, exact, outcome, pairs, title
from msafeopt.report import state
from msafeopt.report.summary import summarize
from msafeopt.signals.cache import caching
from msafeopt.trial import Trial

_MOST_RUNNING = 32
_MOST_TROUBLES = 5


def status(folder: RunFolder, as_json: AsJson = False) -> None:
    """Show how far a study is and what it has found, also while it runs.

    \b
    Example:
      msafeopt status runs/servo
      msafeopt status runs/servo --json
    """
    history = journal.read(run_folder(folder))
    now = time.time()
    if as_json:
        show_json(_summary(history))
        return
    # Before the models are fitted, which can take long enough for a rig to start.
    say(state.headline(history), "bold")
    say(state.motion(history), "" if state.at_rest(history) else "bold yellow")
    if reason := history.error or (history.stop and history.stop.message):
        say(reason)
    simulated = journal.simulators(history.folder) if state.before_the_machine(history) else None
    if simulated:
        say("The machine has had no trial. What follows is of the simulator.", "bold yellow")
    else:
        show_if_simulator(history.study)
    _show_results(part := simulated or history, _summary(part), now)
    warn(*history.warnings)
    show_rigs(history)


def _summary(history: journal.History) -> Summary:
    with caching(history.folder, save=False):
        return summarize(history)


def _show_results(history: journal.History, summary: Summary, now: float) -> None:
    show_counts(summary)
    if state.activity(history) == "running":
        left = state.seconds_left(history, now)
        ahead = "not known until a trial ends" if left is None else f"about {duration(left)}"
        say(f"Running for {duration(now - history.started)}. Time left: {ahead}.")
    _show_running(history, now)
    _show_troubles(history)
    show_findings(history.study, summary)


def _show_running(history: journal.History, now: float) -> None:
    running = state.unfinished(history)
    if not running:
        return
    rows = [
        [
            title(trial).removeprefix("trial "),
            trial.worker or "by hand",
            duration(now - (trial.started or now)),
            _setting(trial),
        ]
        for trial in running[:_MOST_RUNNING]
    ]
    say()
    say(f"Trials with no result yet ({len(running)}):", "bold")
    show_table(rows, ["trial", "worker", "for", "parameters"])
    for trial in running[:_MOST_RUNNING]:
        # Its file is written anew, and the folder may be read-only.
        with suppress(OSError):
            if not trial.worker and (path := excitation_file(history.study, history.folder, trial)):
                say(f"The excitation of trial {trial.id} is in {path}.")


def _setting(trial: Trial) -> str:
    """Whoever runs a trial by hand may be looking it up here, and needs all of it."""
    setting = trial.params | trial.context
    if trial.worker:
        return pairs(setting)
    return " ".join(f"{name}={exact(value)}" for name, value in setting.items())


def _show_troubles(history: journal.History) -> None:
    troubles = [trial for trial in history.ended if trial.basis != "warm-start" and not trial.safe]
    heading = "Latest violations and failures:"
    if history.study.safety.simulator:
        troubles = [trial for trial in troubles if trial.state == "failed"]
        heading = "Latest failures:"
    if troubles:
        say()
        say(heading, "bold")
        show_table([title(t), outcome(history.study, t)] for t in troubles[-_MOST_TROUBLES:])
