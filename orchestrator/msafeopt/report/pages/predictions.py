"""What the optimiser knew at earlier moments, and the responses that it then predicted."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import takewhile

from msafeopt.explain.insight import Prediction
from msafeopt.journal import History
from msafeopt.journal.measured import responses_of
from msafeopt.optimizer import Optimizer
from msafeopt.report.responses import rang
from msafeopt.safety.trust_region import step_of
from msafeopt.trial import Trial

_MOST, _FEWEST = 60, 6
_MOST_WORK = 6_000
"""Predictions times results. Each prediction may need the models to be fitted again."""


def optimizers_at(
    history: History, final: Optimizer, moments: Iterable[int]
) -> Iterator[Optimizer]:
    """After each of these rising counts of results. Each is valid until the next is taken.

    `final` has every result, and lends the responses that it still holds.
    """
    growing, restored = Optimizer(history.study, fed=True), 0
    for trial in history.prior_of(history.study):
        growing.restore_prior(trial, final.prior_responses.of(trial.id))
    for moment in moments:
        for trial in history.ended[restored:moment]:
            held = final.responses.of(trial.id)
            growing.restore(trial, held or responses_of(history.folder, history.study, trial))
        restored = moment
        yield growing


def results_before(history: History, trial: Trial) -> int:
    """How many results were in when this trial was handed out. Its own is never one of them."""

    def was_in(other: Trial) -> bool:
        if other.id >= trial.id:
            return False
        return other.finished is None or trial.started is None or other.finished <= trial.started

    return len(list(takewhile(was_in, history.ended)))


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
