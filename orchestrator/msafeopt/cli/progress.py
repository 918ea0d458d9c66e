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


def _best(study: Study, ended: Sequence[Trial]) -> str:
    """Of the readings, since the model's estimate is worked out only now and then. With scenarios,
    of those in the latest trial's."""
    aim, scenario = study.objective, ended[-1].scenario if ended else None
    if not (readings := comparable(study, ended, scenario).values()):
        return "no best yet"
    name = f"{aim.output} in {scenario}" if scenario else aim.output
    return f"best reading of {name} {(max if aim.maximize else min)(readings):.5g}"


def _breaches(study: Study, ended: Sequence[Trial]) -> str:
    past = sum(trial.basis != "warm-start" and trial.safe is False for trial in ended)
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
        for results, trial in enumerate(progress.ended, len(ended) - len(progress.ended) + 1):
            if trial.basis != "warm-start":
                so_far = ended[:results]
                done = f"{sum(each.uses_budget for each in so_far)}/{progress.budget}"
                done = "verifying" if trial.verifies else done
                tally = f"{_best(study, so_far)}, {_breaches(study, so_far)}"
                say(f"[{done}] {title(trial)}: {outcome(study, trial)} | {tally}")
        _show_notices(progress)


class _Bar:
    """Two lines that are redrawn. Violations and failures are printed above them, and stay."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._progress: Progress | None = None

    def update(self, progress: Progress) -> None:
        self._progress, study = progress, progress.history.study
        for trial in progress.ended:
            if trial.basis != "warm-start" and (trial.safe is None or alarming(study, trial)):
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
        parts = [
            Text(inert(_best(study, history.ended))),
            Text(_breaches(study, history.ended), "bold red" * bool(progress.violations)),
            *[Text(f"{progress.failed} failed", "yellow")] * bool(progress.failed),
            Text(f"{progress.busy} of {count(study.workers, 'worker')} busy"),
        ]
        if progress.phase == "running" and progress.ready < study.workers:
            parts.append(Text(f"{study.workers - progress.ready} not ready", "yellow"))
        return Group(top, Text(", ").join(parts))
