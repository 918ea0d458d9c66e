"""Which readings are measurements of a setting, and which of them may be set against each other."""

from collections.abc import Sequence
from statistics import fmean

from msafeopt.study import Study
from msafeopt.study.readings import broken_limits, is_reading
from msafeopt.trial import Params, Trial


def own_reading(study: Study, trial: Trial, output: str) -> float | None:
    """None if the trial did not measure it. A twin measures only what needs a loop: its objective
    is borrowed, and the excitation is in the rest."""
    if trial.twin_of is not None and not _needs_a_loop(study, output):
        return None
    return trial.outputs[output] if is_reading(trial.outputs.get(output)) else None


def is_borrowed(study: Study, trial: Trial, output: str) -> bool:
    """Whether a twin only carries this for its plain trial: an objective, or a term of one. What
    a limit rests on may be its own."""
    if trial.twin_of is None or _needs_a_loop(study, output):
        return False
    aims = [aim.output for aim in study.objectives]
    if output in aims:
        return output not in broken_limits(study, trial.outputs)
    return output in study.with_terms(aims) and output not in study.with_terms(study.constraints)


def plant_of(study: Study, trial: Trial) -> Params:
    """The simulator's uncertain constants in this trial. A machine's trial has none."""
    return {name: trial.context[name] for name in study.varied if name in trial.context}


def comparable(study: Study, trials: Sequence[Trial], scenario: str | None) -> dict[int, float]:
    """By id: the objective of the search's safe trials in this scenario, and the first plant."""
    plant = plant_of(study, min(trials, key=lambda trial: trial.id)) if trials else {}
    alike = (t for t in _searched(study, trials, plant) if t.scenario == scenario)
    readings = {trial.id: own_reading(study, trial, study.objective.output) for trial in alike}
    return {id: reading for id, reading in readings.items() if reading is not None}


def mean_objective(study: Study, runs: Sequence[Trial], trial: Trial) -> float | None:
    """Over the scenarios, each by its own mean, in the plant of `trial`. None if one is missing."""
    output = study.objective.output
    read = that_read(study, _searched(study, runs, plant_of(study, trial)), output)
    names: Sequence[str | None] = list(study.scenarios) or [None]
    groups = [[t.outputs[output] for t in read if t.scenario == name] for name in names]
    return fmean(map(fmean, groups)) if all(groups) else None


def that_read(study: Study, runs: Sequence[Trial], output: str) -> list[Trial]:
    return [run for run in runs if own_reading(study, run, output) is not None]


def _searched(study: Study, trials: Sequence[Trial], plant: Params) -> list[Trial]:
    """A verification is left out, so that it stays an independent check of the gain."""
    return [t for t in trials if t.safe and not t.verifies and plant_of(study, t) == plant]


def _needs_a_loop(study: Study, output: str) -> bool:
    return not study.loop_outputs.keys().isdisjoint(study.with_terms([output]))
