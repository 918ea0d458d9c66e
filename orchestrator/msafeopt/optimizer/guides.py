"""Which of a study's results guide another, as its prior."""

from collections.abc import Sequence
from dataclasses import replace

from msafeopt.model.similar import GOAL
from msafeopt.optimizer.sweeps import Sweeps, is_swept
from msafeopt.optimizer.twins import merged
from msafeopt.study import Study
from msafeopt.trial import Trial


def guides(study: Study, ended: Sequence[Trial]) -> list[Trial]:
    """From its trials in order of completion: the plain ones, each with its twin's loops.

    Of a simulator's runs, only those in the nominal plant. Its best setting is marked as the goal.
    """
    ended = [trial for trial in ended if trial.state in ("completed", "failed")]
    if not is_swept(study):
        twins = {trial.twin_of: trial for trial in ended if trial.loops}
        plain = (trial for trial in ended if trial.twin_of is None)
        return [merged(t, twins[t.id]) if t.id in twins else t for t in plain]
    sweeps = Sweeps(study)
    for run in ended:
        sweeps.see(run)
    best = sweeps.best()
    return [
        replace(result, notes={GOAL: True} if sweep is best else {})
        for sweep in sweeps.by_id.values()
        for case, result in sweep.results.items()
        if not case.plant
    ]
