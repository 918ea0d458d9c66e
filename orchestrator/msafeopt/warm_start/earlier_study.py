"""Past experiments from the journal of an earlier study."""

from pathlib import Path

from msafeopt import journal
from msafeopt.errors import InputError
from msafeopt.study import Study
from msafeopt.study.parts import Source
from msafeopt.trial import Trial
from msafeopt.warm_start.cells import holds_only_numbers, not_a_number
from msafeopt.warm_start.past import Past, past_experiment, readings_past_limit


def read_earlier_study(study: Study, source: Source, folder: Path) -> list[Past]:
    history = journal.read(folder)
    _check_fit(study, source, history)
    past = []
    for trial in history.ended:
        where = f"{folder}, trial {trial.id}"
        _check_readings(study, trial, where)
        setting = source.assume | history.study.used(trial) | trial.context
        outputs = trial.outputs
        if trial.state != "completed":
            outputs = readings_past_limit(study, outputs)
        past.append(past_experiment(study, setting, outputs, trial.aborted, where))
    return past


def _check_readings(study: Study, trial: Trial, where: str) -> None:
    """An output that had no limit then may be a date or carry a unit, and only seem past one."""
    for name in readings_past_limit(study, trial.outputs):
        if isinstance(text := trial.outputs[name], str) and not holds_only_numbers(text):
            raise InputError(
                f"{where}: the output {name!r}: {not_a_number(text)}. `msafeopt correct` changes it"
            )


def _check_fit(study: Study, source: Source, history: journal.History) -> None:
    where = f"{source.key}: the study in {history.folder}"
    earlier = [*history.study.parameters, *history.study.contexts]
    names = [*study.parameters, *study.contexts]
    for name in names:
        if name not in earlier and name not in source.assume:
            raise InputError(
                f"{where} has no {name!r}. Say what it was then: "
                f"`{source.key}: {{path: {source.path}, assume: {{{name}: VALUE}}}}`"
            )
    for name in earlier:
        # A result at one value of a dropped parameter vouches for nothing at another.
        if name not in names and len({(t.params | t.context)[name] for t in history.ended}) > 1:
            raise InputError(
                f"{where} also varied {name!r}. Keep it in this study; `{name}: "
                "{values: [VALUE]}` holds it fixed, and uses the results at that value"
            )
    completed = [trial for trial in history.ended if trial.state == "completed"]
    for name in study.outputs:
        if completed and not any(name in trial.outputs for trial in completed):
            raise InputError(f"{where} never measured {name!r}, so its results cannot be used")
