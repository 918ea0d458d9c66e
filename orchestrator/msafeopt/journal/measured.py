"""Measures in the record: from the series on the disk back to responses and numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from msafeopt.arrays import Floats
from msafeopt.journal import entries, series
from msafeopt.journal.history import History
from msafeopt.journal.lines import Entry
from msafeopt.optimizer.responses import Responses
from msafeopt.signals.cache import cached, stamp_of
from msafeopt.signals.earlier import Earlier, Ends
from msafeopt.signals.loops.taking import as_commanded, baseline_in
from msafeopt.signals.recording import Recording
from msafeopt.signals.response import Response
from msafeopt.signals.taking import Taken, take_measures
from msafeopt.study import Study
from msafeopt.study.measures import EXTREMES, needed_for
from msafeopt.study.readings import is_reading
from msafeopt.trial import Trial
from msafeopt_workers.clocks import meant_by, with_clocks
from msafeopt_workers.series import may_be_thinned, separate

_MOST_NAMED = 10


def series_in(study: Study, outputs: Any) -> dict[str, Floats]:
    """The series that the judge takes out of these outputs."""
    if not study.measures and not study.loops:
        return {}
    return separate(outputs, study.returned, study.series)[1]


def responses_of(folder: Path, study: Study, trial: Trial) -> dict[str, Response]:
    """What the optimiser held for this trial. Nothing if its file is lost."""
    if not trial.from_series:
        return {}

    def read(*_: object) -> dict[str, tuple[Floats, Floats]]:
        if not (arrays := as_commanded(study, series.load(folder, trial))):
            raise FileNotFoundError  # It may be back next time, so this is not cached.
        found = Recording(study.measures, arrays, trial.outputs, trial.dropped).for_models()
        return {name: (each.clock, each.values) for name, each in found.items()}

    file = stamp_of(series.path_of(folder, trial)), trial.series, trial.series_checksum
    try:
        parts = cached(f"{trial.id}.responses", read, study, file, trial.outputs, trial.dropped)
    except FileNotFoundError:
        return {}
    return {name: Response(*each) for name, each in parts.items()}


def baseline_of(folder: Path, study: Study, trial: Trial) -> dict[str, Response]:
    """Of a plain trial: what its twin's series are compared with."""
    return baseline_in(study, Recording({}, series.load(folder, trial), {}, trial.dropped))


def lost(history: History, responses: Responses) -> str | None:
    """A warning, if series that the search had learnt from did not come back."""
    if not history.study.series:
        return None
    ids = [t.id for t in history.ended if t.from_series and t.id not in responses.outlines]
    whose = [f"trial {id}" for id in ids[:_MOST_NAMED]]
    if len(ids) > _MOST_NAMED:
        whose.append(f"{len(ids) - _MOST_NAMED} more")
    if not whose:
        return None
    return (
        f"The series of {', '.join(whose)} are missing or damaged in"
        f" {history.folder / series.FOLDER}. The study goes on from the numbers alone there."
    )


def for_another_study(
    history: History, trial: Trial, study: Study, earlier_ends: Ends | None = None
) -> Taken:
    """A trial's outputs with the measures of `study`: from its series, wherever those are kept."""
    arrays = _measurable(history.study, series.load(history.folder, trial), trial, study)
    if trial.corrections and not trial.from_series:
        # A number that was corrected overrules the series.
        given = [each.series for name, each in study.measures.items() if name in trial.outputs]
        overruled = {name for each in given for name in meant_by(each, arrays)}
        arrays = {name: array for name, array in arrays.items() if name not in overruled}
    old = history.study.measures
    stale = [
        name
        for name, measure in study.measures.items()
        if meant_by(measure.series, arrays) or old.get(name, measure).meaning != measure.meaning
    ]
    stale = _with_their_formulas(stale, study)
    # A series among the outputs counts only as it is in `arrays`: it may be overruled, or cut down.
    for name in _among_outputs(trial, study):
        stale += [name, name.partition(".")[0]]
    standing = {name: value for name, value in trial.outputs.items() if name not in stale}
    earlier = Earlier(
        earlier_ends or {}, setting=trial.params, sensed=not history.study.safety.simulator
    )
    taken = take_measures(study, arrays, earlier, standing=standing, scenario=trial.scenario)
    return replace(taken, series=arrays)


def with_new_measures(history: History, study: Study) -> tuple[History, list[Entry]]:
    """The history with the measures that `study` has gained or changed, and entries that say so."""
    old = history.study.measures
    new = [name for name, measure in study.measures.items() if old.get(name) != measure]
    new = [name for name in _with_their_formulas(new, study) if name not in study.needed_measures]
    if not new:
        return history, []
    trials, written, flaws = {}, [], dict[str, str]()
    for trial in history.ended:
        if trial.state != "completed":
            continue
        values, lacking = _measured_anew(history, trial, study, new)
        flaws = {n: f"trial {trial.id}: {why}" for n, why in lacking.items()} | flaws
        outputs = {k: v for k, v in trial.outputs.items() if k not in old or k not in new} | values
        if outputs != trial.outputs:
            trials[trial.id] = replace(trial, outputs=outputs)
            written.append(entries.measured(trials[trial.id], new))
    warnings = [
        f"The measure {name!r} could not be worked out for some earlier trials, such as {why}."
        for name, why in flaws.items()
    ]
    history = replace(
        history,
        trials=[trials.get(trial.id, trial) for trial in history.trials],
        ended=[trials.get(trial.id, trial) for trial in history.ended],
    )
    return history, [*written, *map(entries.warning, warnings)]


def _with_their_formulas(names: Sequence[str], study: Study) -> list[str]:
    """These measures, and the formulas that follow from any of them."""
    found: list[str] = []
    for name, measure in needed_for(study.measures, study.measures).items():
        if name in names or any(term in found for term in measure.terms):
            found.append(name)
    return found


def _measured_anew(
    history: History, trial: Trial, study: Study, names: Sequence[str]
) -> tuple[dict[str, float], dict[str, str]]:
    """The values of these measures, and why any has none. The trial's other numbers stand."""
    standing = {name: value for name, value in trial.outputs.items() if name not in names}
    stored = series.load(history.folder, trial)
    values, flaws = dict[str, float](), dict[str, str]()
    for name in needed_for(names, {name: study.measures[name] for name in names}):
        alone = study.model_copy(update={"measures": {name: study.measures[name]}})
        arrays = _measurable(history.study, stored, trial, alone)
        earlier, known = Earlier(setting=trial.params), standing | values
        taken = take_measures(alone, arrays, earlier, standing=known, scenario=trial.scenario)
        flaws |= taken.flaws
        if is_reading(taken.outputs.get(name)):
            values[name] = taken.outputs[name]
    return values, flaws


def _among_outputs(trial: Trial, study: Study) -> dict[str, Floats]:
    """Short series, and those told to a study that had no measures, are in the journal itself."""
    arrays = series_in(study, trial.outputs)
    wanted = with_clocks(study.series, arrays)
    return {name: array for name, array in arrays.items() if name in wanted}


def _measurable(
    old: Study, stored: Mapping[str, Floats], trial: Trial, study: Study
) -> dict[str, Floats]:
    """The trial's series that `study` reads. One that was thinned is good only for its extremes."""
    arrays = {**_among_outputs(trial, study), **stored}
    whole = with_clocks(old.series, arrays)
    for measure in study.measures.values():
        everywhere = measure.after is None and measure.before is None and len(measure.reads) == 1
        for name in meant_by(measure.series, arrays):
            thinned = name not in whole and may_be_thinned(arrays[name])
            cut = any(f"{name}.".startswith(f"{each}.") for each in trial.dropped)
            if cut or (thinned and not (everywhere and measure.kind in EXTREMES)):
                del arrays[name]
    wanted = with_clocks(study.series, arrays)
    return {name: array for name, array in arrays.items() if name in wanted}
