"""A running study on the screen: a live bar in a terminal, plain lines anywhere else."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from rich.console import Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from msafeopt.cli.terminal import inert, say, stdout, warn
from msafeopt.cli.words import alarming, duration, outcome, title
from msafeopt.launch import Progress
from msafeopt.report import state
from msafeopt.report.words import count
from msafeopt.scoring.comparable import comparable
from msafeopt.study import Study
from msafeopt.trial import Trial

_PHASES = {
    "starting": "starting workers",
    "draining": "ending",
    "writing": "writing the results",
}


@contextmanager
def watching(study: Study) -> Iterator[Callable[[Progress], None]]:
    """Yields the `on_progress` for a run."""
    if not stdout.is_terminal or stdout.is_dumb_terminal:
        yield _Lines().update
        return
    bar = _Bar(study.name)
    live = Live(get_renderable=bar.draw, console=stdout, transient=True, refresh_per_second=4)
    live.start()
    try:
        yield bar.update
    finally:
        with suppress(OSError):
            live.stop()


def _show_notices(progress: Progress) -> None:
    for notice in progress.notices:
        (warn if notice in progress.history.warnings else say)(notice)


def _name(progress: Progress) -> str:
    return "the simulator of " * progress.simulating + progress.history.study.name


def _tallies(study: Study, ended: Sequence[Trial]) -> Iterator[tuple[int, str, str]]:
    """At first, and after each trial: the budget that is spent, the best reading, and the breaches.

    The model's estimate is worked out only now and then. The reading is of that trial's scenario.
    """
    aim, spent, past = study.objective, 0, 0
    readings, records = dict[int, float](), dict[str | None, float]()
    for scenario in study.scenarios or [None]:
        readings |= comparable(study, ended, scenario)
    yield 0, "no best yet", _breaches(study, 0)
    for trial in ended:
        spent += trial.uses_budget
        past += trial.basis != "warm-start" and trial.safe is False
        best, scenario = "no best yet", trial.scenario
        if (reading := readings.get(trial.id)) is not None:
            records[scenario] = (max if aim.maximize else min)(
                reading, records.get(scenario, reading)
            )
        if scenario in records:
            name = f"{aim.output} in {scenario}" if scenario else aim.output
            best = f"best reading of {name} {records[scenario]:.5g}"
        yield spent, best, _breaches(study, past)


def _breaches(study: Study, past: int) -> str:
    return f"{past:,} past a limit" if study.safety.simulator else count(past, "violation")


class _Lines:
    """One line for each trial that ends."""

    def __init__(self) -> None:
        self._announced: set[bool] = set()

    def update(self, progress: Progress) -> None:
        study, ended = progress.history.study, progress.history.ended
        if progress.phase == "starting" and progress.simulating not in self._announced:
            self._announced.add(progress.simulating)
            say(f"Starting {_name(progress)} on {count(study.workers, 'worker')}.")
        tallies = list(_tallies(study, ended))[-len(progress.ended) :] if progress.ended else []
        for trial, (spent, best, breaches) in zip(progress.ended, tallies, strict=True):
            done = "verifying" if trial.verifies else f"{spent}/{progress.budget}"
            say(f"[{done}] {title(trial)}: {outcome(study, trial)} | {best}, {breaches}")
        _show_notices(progress)


class _Bar:
    """Two lines that are redrawn. Violations and failures are printed above them, and stay."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._progress: Progress | None = None

    def update(self, progress: Progress) -> None:
        self._progress, study = progress, progress.history.study
        for trial in progress.ended:
            if trial.safe is None or alarming(study, trial):
                style = "yellow" if trial.safe is None else "bold red"
                say(f"{title(trial)}: {outcome(study, trial)}", style)
        _show_notices(progress)

    def draw(self) -> RenderableType:
        if (progress := self._progress) is None:
            return Text(f"{inert(self._name)}: starting")
        history, done = progress.history, progress.completed + progress.failed
        study, left = history.study, state.seconds_left(history, time.time())
        when = _PHASES.get(progress.phase) or (f"about {duration(left)} left" if left else "")
        if history.status == "running" and (activity := state.activity(history)) != "running":
            when = f"{activity}. {state.motion(history)}"
        top = Table.grid(padding=(0, 2))
        top.add_row(
            Text(inert(_name(progress)), "bold", no_wrap=True),
            ProgressBar(progress.budget, done, width=max(min(stdout.width - 55, 40), 10)),
            Text(f"{done}/{progress.budget}", no_wrap=True),
            Text(when),
        )
        *_, (_, best, breaches) = _tallies(study, history.ended)
        parts = [
            Text(inert(best)),
            Text(breaches, "bold red" * bool(progress.violations)),
            *[Text(f"{progress.failed} failed", "yellow")] * bool(progress.failed),
            Text(f"{progress.busy} of {count(study.workers, 'worker')} busy"),
        ]
        if progress.phase == "running" and progress.ready < study.workers:
            parts.append(Text(f"{study.workers - progress.ready} not ready", "yellow"))
        return Group(top, Text(", ").join(parts))
