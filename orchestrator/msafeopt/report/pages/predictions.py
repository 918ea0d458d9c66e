"""The responses that were predicted for trials when they were handed out."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from msafeopt.explain.insight import Prediction
from msafeopt.journal import History
from msafeopt.optimizer import Optimizer
from msafeopt.report.pages.moments import optimizers_at, results_before
from msafeopt.report.responses import rang
from msafeopt.safety.trust_region import step_of
from msafeopt.trial import Trial

_MOST, _FEWEST = 60, 6
_MOST_WORK = 6_000
"""Predictions times results. Each prediction may need the models to be fitted again."""


def longest_step(history: History) -> dict[str, Trial]:
    """Under its role: the trial that rested most on a prediction, if any did."""
    plain = [trial for trial in history.ended if trial.twin_of is None]
    steps = {trial.id: step.length for trial in plain if (step := step_of(trial))}
    longest = max(steps, key=steps.__getitem__, default=None)
    return {} if longest is None else {"longest step": history.trials[longest]}


def was_predicted(trial: Trial) -> bool:
    """A start is vouched for by the user, and an earlier result was never handed out. A
    twin's series are not its setting's response."""
    handed_out = trial.basis not in ("seed", "warm-start")
    return bool(trial.series) and handed_out and trial.twin_of is None


def worth_predicting(history: History, first: Sequence[Trial]) -> list[Trial]:
    """As many as a page can afford: `first`, then violations and ringing, then the latest."""
    if history.study.capped or history.study.safety.simulator or not history.study.series:
        return []
    latest = history.ended[::-1]
    troubling = [trial for trial in latest if trial.safe is False or rang(trial)]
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
        found = optimizer.predict(trial.params, trial.context, scenario=trial.scenario)
        # Predictions are lined up with the first trial, and this one may have begun later.
        delay = next((each.delay for each in final.responses.of(trial.id).values()), 0.0)
        series = {
            name: replace(each, time=each.time + delay) for name, each in found.series.items()
        }
        yield trial, replace(found, series=series)
