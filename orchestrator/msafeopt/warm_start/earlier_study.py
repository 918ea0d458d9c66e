"""Past experiments from the journal of an earlier study."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from msafeopt import journal
from msafeopt.errors import InputError
from msafeopt.journal.measured import for_another_study
from msafeopt.journal.past import Past
from msafeopt.journal.series import load
from msafeopt.optimizer.guides import guides
from msafeopt.study import Study
from msafeopt.study.parts import Prior, Source
from msafeopt.trial import Trial
from msafeopt.warm_start.cells import holds_only_numbers, not_a_number
from msafeopt.warm_start.past import (
    broken_while_excited,
    check_simulated,
    past_experiment,
    readings_past_limit,
    several_scenarios,
)

log = logging.getLogger("msafeopt")


def read_study(study: Study, source: Source, history: journal.History) -> list[Past]:
    folder = history.folder
    if history.study.safety.simulator:
        check_simulated(study, source)
    check_fit(study, source, history)
    if history.status == "running":
        log.warning("%s", unfinished(source, history))
    past, measured, why_not, lost = [], set[str](), dict[str, str](), []
    twins = [trial for trial in history.ended if trial.twin_of is not None]
    for trial in (*guides(history.study, history.ended), *twins):
        outputs, series, flaws = trial.outputs, {}, {}
        if study.measures:
            taken = for_another_study(history, trial, study)
            outputs, series, flaws = taken.outputs, taken.series, taken.flaws
            if trial.series and not series and not load(folder, trial):
                lost.append(trial.id)
        if trial.twin_of is not None:
            outputs = broken_while_excited(study, outputs)
            if not (outputs or trial.aborted):
                continue
            trial = replace(trial, state="failed", loops={})
        if trial.state == "completed":
            measured |= outputs.keys()
            why_not = flaws | why_not
        else:
            series = {}
        past.append(replace(experiment_of(study, source, history, trial, outputs), series=series))
    if lost:
        log.warning(
            "warm_start: in %s, the series of %d trials, such as trial %d, are missing, damaged or"
            " replaced by others. Only the numbers in its journal are taken of them.",
            *(folder, len(lost), lost[0]),
        )
    if any(trial.state == "completed" for trial in history.ended):
        for name in study.outputs:
            if name not in measured and not study.margins_behind(name):
                raise InputError(never_measured(source, folder, name, why_not))
    return past


def experiment_of(
    study: Study, source: Source, history: journal.History, trial: Trial, outputs: dict[str, Any]
) -> Past:
    """`outputs` are the trial's, with the measures of `study`."""
    where = f"{history.folder}, trial {trial.id}"
    _check_readings(study, trial, where)
    # Where this study reads the same value back, it learns for itself where a command lands.
    read_back = study.readbacks.items() & history.study.readbacks.items()
    sent = {name: trial.params[name] for name, _ in read_back}
    setting = source.assume | history.study.used(trial) | sent | trial.context
    if trial.scenario is not None:
        setting["scenario"] = trial.scenario
    outputs = {k: v for k, v in trial.outputs.items() if k in study.loop_outputs} | outputs
    if trial.state != "completed":
        outputs = readings_past_limit(study, outputs)
    return replace(past_experiment(study, setting, outputs, trial.aborted, where), source=trial)


def unfinished(source: Source, history: journal.History) -> str:
    state = "is still running" if history.status == "running" else "has not finished"
    return (
        f"{source.key}: the study in {source.path} {state}. Only its {len(history.ended):,} results"
        " so far are taken, and later ones will not be added. To have them all, let it finish, and"
        " begin this study under another name."
    )


def never_measured(source: Source, folder: Path, name: str, flaws: Mapping[str, str]) -> str:
    cause = f": {flaws[name]}" if name in flaws else ""
    return (
        f"{source.key}: the study in {folder} never measured {name!r}, so its results"
        f" cannot be used{cause}"
    )


def _check_readings(study: Study, trial: Trial, where: str) -> None:
    """An output that had no limit then may be a date or carry a unit, and only seem past one."""
    for name in readings_past_limit(study, trial.outputs):
        if isinstance(text := trial.outputs[name], str) and not holds_only_numbers(text):
            raise InputError(
                f"{where}: the output {name!r}: {not_a_number(text)}. `msafeopt correct` changes it"
            )


def _check_scenarios(study: Study, source: Source, history: journal.History, where: str) -> None:
    """A prior with none guides in each. A result only vouches for the scenario that it was in."""
    earlier = history.study.scenarios
    if len(earlier) > 1 and not study.scenarios:
        raise several_scenarios(where, earlier)
    if isinstance(source, Prior):
        return
    if study.scenarios and not earlier and "scenario" not in source.assume:
        raise InputError(
            f"{where} has no scenarios. Say which it was run in: "
            f"`{source.key}: {{path: {source.path}, assume: {{scenario: NAME}}}}`"
        )
    for name, values in study.scenarios.items():
        if earlier.get(name, values) != values:
            raise InputError(f"{where} had other values in the scenario {name!r}; rename it here")


def check_fit(study: Study, source: Source, history: journal.History) -> None:
    where = f"{source.key}: the study in {history.folder}"
    earlier = history.study.ranges
    names = study.ranges
    for name in names:
        if name not in earlier and name not in source.assume:
            raise InputError(
                f"{where} has no {name!r}. Say what it was then: "
                f"`{source.key}: {{path: {source.path}, assume: {{{name}: VALUE}}}}`"
            )
    _check_scenarios(study, source, history, where)
    for name in earlier:
        # A result at one value of a dropped parameter vouches for nothing at another.
        if name not in names and len({(t.params | t.context)[name] for t in history.ended}) > 1:
            raise InputError(
                f"{where} also varied {name!r}. Keep it in this study; `{name}: "
                "{values: [VALUE]}` holds it fixed, and uses the results at that value"
            )
