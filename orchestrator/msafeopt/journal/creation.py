"""Beginning a journal, with a copy of the earlier results that its study starts from."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from msafeopt.errors import InputError
from msafeopt.journal import disk, entries, prior, provenance, series, writer
from msafeopt.journal.measured import series_in
from msafeopt.journal.past import Past
from msafeopt.model.similar import GOAL
from msafeopt.optimizer import Optimizer
from msafeopt.optimizer.judge import judge
from msafeopt.study import Study
from msafeopt.trial import Trial


def create(folder: Path, study: Study, text: str | None, past: Sequence[Past]) -> None:
    optimizer = Optimizer(study, fed=True)
    similar = feed(optimizer, past)
    own = zip(optimizer.trials, (each for each in past if not each.prior), strict=True)
    with disk.writing(folder / series.FOLDER):
        warm_start = [_with_series_saved(folder, study, trial, source) for trial, source in own]
    first = [
        entries.header(study, text, provenance.of_new_study(study)),
        *prior.save(folder, similar, [each.responses for each in past if each.prior]),
        *map(entries.trial, warm_start),
        *map(entries.warning, optimizer.warnings),
    ]
    writer.create(folder, first)


def _with_series_saved(folder: Path, study: Study, trial: Trial, source: Past) -> Trial:
    if not trial.series:
        return trial
    return series.save(
        folder, trial, series_in(study, source.outputs | source.series), durably=True
    )


def feed(optimizer: Optimizer, past: Iterable[Past]) -> list[Trial]:
    """Returns those that were run on a similar system, as the optimiser took them."""
    prior: list[Trial] = []
    for old in past:
        try:
            if old.prior:
                prior.append(_judged(optimizer.study, old, len(prior)))
                optimizer.restore_prior(prior[-1], old.responses if prior[-1].from_series else {})
                optimizer.warnings += [c for c in old.caveats if c not in optimizer.warnings]
            else:
                optimizer.add(
                    old.params,
                    old.outputs | old.series,
                    old.context or None,
                    aborted=old.aborted,
                    scenario=old.scenario,
                    source=old.source,
                )
        except InputError as error:
            raise InputError(f"{old.where}: {error}") from None
    return prior


def _judged(study: Study, old: Past, id: int) -> Trial:
    """By its numbers, which came from whole series, and by the limits that it measured."""
    if old.unmeasured:
        limits = {k: v for k, v in study.constraints.items() if k not in old.unmeasured}
        study = study.model_copy(update={"constraints": limits})
    context = (old.context or {}) | study.scenarios.get(old.scenario or "", {})
    trial = Trial(id, old.params, context, basis="warm-start", scenario=old.scenario)
    trial = judge(study, trial, old.outputs, aborted=old.aborted).trial
    if old.source:
        loops = {name: each for name, each in old.source.loops.items() if name in study.loops}
        notes = {key: note for key, note in old.source.notes.items() if key == GOAL}
        trial = replace(trial, loops=loops, notes=notes)
    if trial.state == "completed" and old.responses:
        return replace(trial, series=list(old.responses), from_series=True)
    return trial
