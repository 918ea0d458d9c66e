"""A prior from the journal of a similar system, such as a simulator.

It only guides, so whatever it lacks is a warning, where a warm start would be refused.
"""

from collections import deque
from dataclasses import replace
from typing import Any

from msafeopt import journal
from msafeopt.errors import InputError
from msafeopt.journal.measured import for_another_study, responses_of
from msafeopt.journal.past import Past
from msafeopt.optimizer import prior_responses
from msafeopt.optimizer.guides import guides
from msafeopt.optimizer.responses import size_of
from msafeopt.signals.earlier import RECENT
from msafeopt.signals.response import Response
from msafeopt.signals.taking import Taken
from msafeopt.study import Study
from msafeopt.study.parts import Source
from msafeopt.warm_start.earlier_study import check_fit, experiment_of, never_measured, unfinished
from msafeopt_workers.clocks import meant_by


def read_study(study: Study, source: Source, history: journal.History) -> list[Past]:
    """Each trial's series are measured whole, and only a small copy of them is kept."""
    folder, results = history.folder, guides(history.study, history.ended)
    check_fit(study, source, history)
    completed = sum(trial.state == "completed" for trial in results)
    room = prior_responses.MOST_BYTES // (len(study.prior) + study.searches_simulator)
    bytes_each = room // max(completed, 1)
    ends = {name: deque[float](maxlen=RECENT) for name in study.series}
    past, measured, flaws, without_curves = [], set[str](), dict[str, str](), list[str]()
    alike = _meanings(study).items() <= _meanings(history.study).items()
    for trial in results:
        if alike and (found := responses_of(folder, study, trial)):
            taken = Taken(trial.outputs, responses=found)  # Its numbers need no working out.
        elif study.measures:
            taken = for_another_study(history, trial, study, ends)
        else:
            taken = Taken(trial.outputs)
        outputs, responses = taken.outputs, dict[str, Response]()
        if trial.state == "completed":
            # A measure that its series cannot give stands as the other study had it.
            outputs = {k: v for k, v in trial.outputs.items() if k in study.outputs} | outputs
            measured |= outputs.keys()
            flaws = taken.flaws | flaws
            for name, response in taken.responses.items():
                ends[name].append(float(response.clock[-1]))
            responses = prior_responses.thinned_to(taken.responses, bytes_each)
            room -= size_of(responses)
            if room < 0:
                responses = {}
            if not responses:
                without_curves.append(f"In trial {trial.id}, {_why_no_curves(study, taken)}")
        experiment = experiment_of(study, source, history, trial, outputs)
        past.append(replace(experiment, responses=responses))

    unmeasured = [name for name in study.outputs if completed and name not in measured]
    for name in unmeasured:
        if any(name == objective.output for objective in study.objectives):
            raise InputError(never_measured(source, folder, name, flaws))
    caveats = [
        f"prior: {source.path} never measured {name!r}, so it says nothing of that limit."
        for name in unmeasured
    ]
    awaits_a_result = any(trial.state == "running" for trial in history.trials)
    if history.status in ("running", "interrupted") or awaits_a_result:
        caveats.append(unfinished(source, history))
    if without_curves and any(each.reads for each in study.needed_measures.values()):
        caveats.append(
            f"prior: {len(without_curves):,} of the {completed:,} results in {source.path} guide"
            f" the search by their numbers alone, as that study defined them. {without_curves[0]}."
        )
    return [replace(each, unmeasured=unmeasured, caveats=caveats) for each in past]


def _meanings(study: Study) -> dict[str, Any]:
    return {name: measure.meaning for name, measure in study.needed_measures.items()}


def _why_no_curves(study: Study, taken: Taken) -> str:
    if taken.responses:
        return "the curves did not fit in memory"
    for name, measure in study.needed_measures.items():
        if measure.formula is None and not meant_by(measure.series, taken.series):
            return (
                f"there is no series {measure.series!r}, or it was not kept whole or was replaced"
            )
        if name in taken.flaws:
            return taken.flaws[name]
    return "a measure was given as a number"
