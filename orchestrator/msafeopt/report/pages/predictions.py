"""The responses that were predicted for trials when they were handed out."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from msafeopt.journal import History
from msafeopt.model.curves.record import fared
from msafeopt.optimizer import Optimizer
from msafeopt.optimizer.insight import Prediction
from msafeopt.report.pages.moments import optimizers_at, results_before
from msafeopt.trial import Trial

_MOST, _FEWEST = 60, 6
_MOST_WORK = 6_000
"""Predictions times results. Each prediction may need the models to be fitted again."""


def departures(history: History) -> dict[int, tuple[str, float]]:
    """By trial, in order of completion: the series that left its prediction, and when."""
    found = {}
    for trial in history.ended:
        if trial.from_series and (record := fared(trial)) and record.departure:
            series, time = record.departure
            found[trial.id] = series, time
    return found


def most_telling(history: History) -> dict[str, Trial]:
    """By role: the trials that rested most on a prediction, or last showed one to be wrong."""
    records = [(trial, record) for trial in history.ended if (record := fared(trial))]
    steps = {trial.id: record.step for trial, record in records if record.step}
    ids = {
        "last departure": next(reversed(departures(history)), None),
        "longest step": max(steps, key=steps.__getitem__, default=None),
    }
    return {role: history.trials[id] for role, id in ids.items() if id is not None}


def was_predicted(trial: Trial) -> bool:
    """A start is vouched for by the user, and an earlier result was never handed out."""
    return bool(trial.series) and trial.basis not in ("seed", "warm-start")


def worth_predicting(history: History, first: Sequence[Trial]) -> list[Trial]:
    """As many as a page can afford: `first`, then violations and departures, then the latest."""
    if history.study.capped or history.study.safety.simulator or not history.study.series:
        return []
    latest, departed = history.ended[::-1], departures(history)
    troubling = [trial for trial in latest if trial.safe is False or trial.id in departed]
    ranked = {trial.id: trial for trial in (*first, *troubling, *latest) if was_predicted(trial)}
    affordable = _MOST_WORK // max(len(history.ended), 1)
    return list(ranked.values())[: min(max(affordable, _FEWEST), _MOST)]


def predictions(
    history: History, final: Optimizer, trials: Sequence[Trial]
) -> Iterator[tuple[Trial, Prediction]]:
    """Each trial's, from the results that were in before it began, on the trial's own clock.

    One that was not predicted, as the start, has its own result too: that is for `simulated`.
    """
    moments = {
        trial.id: results_before(history, trial)
        if was_predicted(trial)
        else history.ended.index(trial) + 1
        for trial in trials
    }
    trials = sorted(trials, key=lambda trial: moments[trial.id])
    optimizers = optimizers_at(history, final, sorted(moments.values()))
    for trial, optimizer in zip(trials, optimizers, strict=True):
        if not any(each.safe for each in history.ended[: moments[trial.id]]):
            yield trial, Prediction({}, safe=False)
            continue
        found = optimizer.predict(trial.params, trial.context)
        # Predictions are lined up with the first trial, and this one may have begun later.
        delay = next((each.delay for each in final.responses.of(trial.id).values()), 0.0)
        series = {
            name: replace(each, time=each.time + delay) for name, each in found.series.items()
        }
        yield trial, replace(found, series=series)
