"""Reading the past experiments that a study starts from."""

import logging
import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from msafeopt import journal
from msafeopt.errors import InputError
from msafeopt.study import Study
from msafeopt.study.parts import Prior, Source
from msafeopt.study.problems import quoted
from msafeopt.study.sizes import MAX_PAST_TRIALS
from msafeopt.trial import Value
from msafeopt.warm_start.earlier_study import read_earlier_study
from msafeopt.warm_start.past import Past, readings_past_limit
from msafeopt.warm_start.table import read_table

if TYPE_CHECKING:
    from msafeopt.optimizer import Optimizer

__all__ = ["Past", "load_optimizer", "read_past"]

log = logging.getLogger("msafeopt")


def load_optimizer(study: Study | str | os.PathLike[str]) -> "Optimizer":
    """An optimiser for `ask` and `tell` that has the study's `warm_start` and `prior`."""
    from msafeopt.journal.past import feed
    from msafeopt.optimizer import Optimizer

    study = study if isinstance(study, Study) else Study.load(study)
    feed(optimizer := Optimizer(study, fed=True), read_past(study))
    return optimizer


def read_past(study: Study) -> list[Past]:
    """The experiments in `study.warm_start` and `study.prior` that lie inside the study's ranges.

    What is left out is logged as a warning. Raises InputError, which names the cell at fault.
    """
    past: list[Past] = []
    for source in (*study.warm_start, *study.prior):
        path = study.folder / os.path.expanduser(source.path)  # noqa: PTH111 (Path's may raise)
        prior, found = isinstance(source, Prior), _read(study, source, path)
        if prior:
            found = [_as_prior(each, study) for each in found]
            for caveat in found[0].caveats if found else ():
                log.warning("%s", caveat)
        past += _inside(study, source, found, path)
        if sum(each.prior == prior for each in past) > MAX_PAST_TRIALS:
            raise InputError(f"{path}: {source.key} takes at most {MAX_PAST_TRIALS:,} experiments")
    return past


def _as_prior(past: Past, study: Study) -> Past:
    """Only what is modelled, and what that is measured by, goes into the journal."""
    targets = (measure.target for measure in study.measures.values())
    modelled = {*study.readings, *targets} - set(study.readbacks.values())
    outputs = {name: value for name, value in past.outputs.items() if name in modelled}
    return replace(past, outputs=outputs, prior=True)


def _read(study: Study, source: Source, path: Path) -> list[Past]:
    if not path.exists():
        raise InputError(f"{source.key}: {path} does not exist; paths start at the study file")
    if path.name == journal.FILE_NAME:
        path = path.parent
    if not path.is_dir():
        return read_table(study, source, path)
    if not journal.exists(path):
        raise InputError(f"{source.key}: {path} holds no {journal.FILE_NAME}; name a run or a CSV")
    if not isinstance(source, Prior):
        return read_earlier_study(study, source, path)
    from msafeopt.warm_start.similar_study import read_similar_study  # It is slow to load.

    return read_similar_study(study, source, path)


def _inside(study: Study, source: Source, past: list[Past], path: Path) -> list[Past]:
    """A study that narrows its ranges can still use the results that remain inside them."""
    ranges = {**study.parameters, **study.contexts}
    kept, reasons, violations = [], [], []
    for experiment in past:
        setting = experiment.params | experiment.context
        outside = [name for name, value in setting.items() if not ranges[name].holds(value)]
        if not outside:
            kept.append(experiment)
            continue
        name = outside[0]
        reason = f"{name} is {quoted(setting[name])}, not {ranges[name].describe()}"
        reasons.append(f"{experiment.where}: {reason}")
        if experiment.prior or not (
            experiment.aborted or readings_past_limit(study, experiment.outputs)
        ):
            continue
        violations.append(reasons[-1])
        if study.capped and len(outside) == 1 and _warns_of_range(study, name, setting[name]):
            raise InputError(
                f"{reasons[-1]}, and it broke a limit, so it cannot be left out. Widen {name} to "
                "take it in, or remove the experiment if it was a mistake."
            )
    if not kept:
        first = f" inside the study's ranges; {reasons[0]}" if reasons else ""
        raise InputError(f"{path}: holds no experiment{first}")
    if reasons:
        message = "%s: left out %d of %d experiments, outside the ranges. The first is %s"
        log.warning(message, source.key, len(reasons), len(past), reasons[0])
    if violations:
        message = "warm_start: %d of those broke a limit, which the search will not know: %s"
        log.warning(message, len(violations), violations[0])
    return kept


def _warns_of_range(study: Study, name: str, value: Value) -> bool:
    """Whether this is a value of the cap that is no riskier than some that the study may try."""
    if name != study.safety_parameter:
        return False
    parameter = study.parameters[name]
    if isinstance(value, str) or not parameter.ordered:
        return False
    ends = parameter.numbers or [parameter.low or 0, parameter.high or 0]
    return value < ends[-1] if parameter.safe_end == "low" else value > ends[0]
