"""Reading the past experiments that a study starts from."""

import logging
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msafeopt import journal
from msafeopt.errors import InputError
from msafeopt.journal.past import Past
from msafeopt.study import Study
from msafeopt.study.parts import Prior, Source
from msafeopt.study.problems import quoted
from msafeopt.study.readings import broken_limits
from msafeopt.study.sizes import MAX_PAST_TRIALS
from msafeopt.trial import Value
from msafeopt.warm_start.sheet import too_many
from msafeopt.warm_start.table import read_table
from msafeopt_workers.text_files import FileError

if TYPE_CHECKING:
    from msafeopt.optimizer import Optimizer

__all__ = ["Past", "load_optimizer", "read_guides", "read_past"]

log = logging.getLogger("msafeopt")


def load_optimizer(
    study: Study | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    simulator: Callable[..., Any] | None = None,
) -> "Optimizer":
    """An optimiser for `ask` and `tell` that has the study's `warm_start` and `prior`.

    The study's `simulator` is searched with the function that is given for it. Without one, its
    results are those that `run` left in `out`, by default `runs/<name>`.
    """
    from msafeopt.journal.creation import feed
    from msafeopt.journal.edits import check_edits
    from msafeopt.journal.past import not_searched
    from msafeopt.optimizer import Optimizer

    study = study if isinstance(study, Study) else Study.load(study)
    past = read_past(study)
    if study.searches_simulator and simulator is None:
        simulated = journal.simulators(study.out_folder(out))
        if simulated is None or simulated.status != "finished":
            raise not_searched(study, study.out_folder(out))
        check_edits(simulated, study.for_simulator())
        past += read_guides(study, simulated)
    feed(optimizer := Optimizer(study, simulator=simulator, fed=True), past)
    return optimizer


def read_guides(study: Study, simulated: journal.History) -> list[Past]:
    """The results of the study's own simulator, read as those of a `prior` are."""
    found = _read_study(study, Prior(path=journal.SIMULATOR), simulated)
    return [_as_prior(each, study) for each in found]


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
            raise too_many(str(path), source)
    return past


def _as_prior(past: Past, study: Study) -> Past:
    """Only what is modelled, and what that is measured by, goes into the journal."""
    targets = (measure.target for measure in study.measures.values())
    modelled = {*study.readings, *study.loop_outputs, *targets} - set(study.readbacks.values())
    outputs = {name: value for name, value in past.outputs.items() if name in modelled}
    return replace(past, outputs=outputs, prior=True)


def _read(study: Study, source: Source, path: Path) -> list[Past]:
    if not path.exists():
        raise InputError(f"{source.key}: {path} does not exist; paths start at the study file")
    if path.name == journal.FILE_NAME:
        path = path.parent
    if not path.is_dir():
        try:
            return read_table(study, source, path)
        except FileError as error:
            raise InputError(str(error)) from None
    if not journal.exists(path):
        raise InputError(f"{source.key}: {path} holds no {journal.FILE_NAME}; name a run or a CSV")
    return _read_study(study, source, journal.read(path))


def _read_study(study: Study, source: Source, history: journal.History) -> list[Past]:
    from msafeopt.warm_start import earlier_study, similar_study  # They load the optimiser.

    read = similar_study.read_study if isinstance(source, Prior) else earlier_study.read_study
    return read(study, source, history)


def _inside(study: Study, source: Source, past: list[Past], path: Path) -> list[Past]:
    """A study that narrows its ranges can still use the results that remain inside them."""
    ranges = study.ranges
    kept, reasons, violations = [], [], []
    for experiment in past:
        setting = experiment.params | experiment.context
        outside = [name for name, value in setting.items() if not ranges[name].holds(value)]
        if experiment.scenario not in (None, *study.scenarios):
            outside = []
            reason = f"{quoted(experiment.scenario)} is not in {', '.join(study.scenarios)}"
        elif outside:
            name = outside[0]
            reason = f"{name} is {quoted(setting[name])}, not {ranges[name].describe()}"
        else:
            kept.append(experiment)
            continue
        reasons.append(f"{experiment.where}: {reason}")
        unsafe = experiment.aborted or broken_limits(study, experiment.outputs)
        if experiment.prior or not unsafe:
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
    if name != study.safety_parameter or isinstance(value, str):
        return False
    cap = study.parameters[name]
    return cap.ordered and (value < cap.ends[1] if cap.safe_end == "low" else value > cap.ends[0])
