"""The option `--log`, and what is said about a log file."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from msafeopt.cli.terminal import say, show_table, warn
from msafeopt.cli.words import breach, rounded
from msafeopt.errors import InputError
from msafeopt.report.words import count
from msafeopt.study import Study
from msafeopt.study.readings import broken_limits
from msafeopt_workers.contract import LogFile

if TYPE_CHECKING:
    from msafeopt.signals.loops.taking import TakenLoops

LogOption = Annotated[
    Path | None,
    typer.Option("--log", metavar="FILE", help="Take the series from a CSV file, ULog or ROS bag."),
]


def read_results(
    study: Study, path: Path | None, typed: Mapping[str, Any]
) -> tuple[dict[str, Any], LogFile | None]:
    """What was typed, with the series of the log if there is one."""
    if path is None:
        return dict(typed), None
    from msafeopt.signals.logs import read_for

    outputs, log = read_for(study, path)
    if both := [name for name in typed if name in outputs and name not in log["problems"]]:
        raise InputError(f"{both[0]} comes from the log, so it cannot be typed as well")
    return {**outputs, **typed}, log


def show_reading(study: Study, log: LogFile, outputs: Mapping[str, Any]) -> None:
    """How the log was understood, so that a wrong unit or an unchecked gain is noticed."""
    from msafeopt.signals.logs import as_written, settings_in_force

    say(f"Read {log['path']}:")
    read = [name for name in study.series if hasattr(outputs.get(name), "shape")]
    show_table([name, _extent(outputs[name], outputs.get(f"{name}.time"))] for name in read)
    recorded = settings_in_force(study, log, outputs)
    if recorded:
        values = (f"{n} = {' and then '.join(map(as_written, v))}" for n, v in recorded.items())
        say(f"It records {', '.join(values)}.")
    unknown = [n for n in study.parameters if not recorded.keys() & {n, study.readbacks.get(n)}]
    if unknown:
        say(f"It does not record {', '.join(unknown)}, so that cannot be checked.")
    for note in log["notes"]:
        say(note)


def show_measures(study: Study, path: Path) -> None:
    """Each measure and margin beside its limit. Raises InputError if it would give no result."""
    from msafeopt.signals.logs import unit_in_doubt
    from msafeopt.signals.taking import take_measures

    outputs, log = read_results(study, path, {})
    assert log is not None
    if doubt := unit_in_doubt(study, log, outputs):
        raise InputError(doubt)
    scenario, values = next(iter(study.scenarios.items()), (None, {}))
    if any(each.target in values.keys() - outputs.keys() for each in study.measures.values()):
        say(f"A log does not name its scenario, so the targets are those of {scenario}.")
    taken = take_measures(study, outputs, scenario=scenario)
    broken = broken_limits(study, taken.outputs)
    # A formula has no flaw of its own when a term has one, or is to be typed.
    flaws = {
        name: _cause(log, study.measures[name].reads, flaw)
        for name, flaw in taken.flaws.items()
        if all(term in taken.outputs for term in study.measures[name].terms)
    }
    if taken.series:
        show_reading(study, log, outputs)
        say()
        names = [*study.measures, *(name for name in study.loop_outputs if name in taken.outputs)]
        rows = [_row(study, name, taken.outputs, name in broken) for name in names]
        if rows:
            show_table(rows, ["measure", "value", "limit", ""])
    loop_flaws = _show_loops(study, taken.loops, log) if taken.loops else []
    if typed := [name for name in study.returned if name not in study.readbacks.values()]:
        say(f"`tell` also needs {' '.join(f'{name}=VALUE' for name in typed)}.")
    fatal = dict.fromkeys(flaw for name, flaw in flaws.items() if name in study.needed_measures)
    fatal |= dict.fromkeys(loop_flaws)
    warn(*(flaw for flaw in flaws.values() if flaw not in fatal))
    if fatal:
        raise InputError("\n".join(fatal))
    say("Nothing was recorded.")


def _show_loops(study: Study, loops: "TakenLoops", log: LogFile) -> list[str]:
    """Returns why any cannot be measured."""
    flaws = []
    for name, loop in study.loops.items():
        if response := loops.responses.get(name):
            low, high = response.frequencies[[0, -1]]
            say(
                f"The loop {name} is measured from {low:.3g} to {high:.3g} Hz. Its margins are the"
                " worst that the log allows. Phase is in degrees, and delay in seconds."
            )
        elif flaw := loops.flaws.get(name):
            unread = (each for each in loop.reads if f"series {each!r}" in flaw)
            flaws.append(_cause(log, unread, flaw))
        else:
            say(f"Nothing was added to the loop {name}, so this log does not show its margins.")
    return flaws


def _cause(log: LogFile, series: Iterable[str], flaw: str) -> str:
    """Why one of these series could not be read, which says more than the flaw that followed."""
    return next(filter(None, map(log["problems"].get, series)), flaw)


def _row(study: Study, name: str, outputs: Mapping[str, Any], broken: bool) -> list[str]:
    value = rounded(outputs[name]) if name in outputs else "none"
    limit = study.constraints[name].describe() if name in study.constraints else ""
    return [name, value, limit, breach(study) if broken else ""]


def _extent(samples: Any, clock: Any) -> str:
    length = f" in {clock[-1] - clock[0]:.4g} s" if clock is not None and len(clock) else ""
    return count(len(samples), "sample") + length
