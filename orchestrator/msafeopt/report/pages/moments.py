"""The optimiser as it stood at earlier moments of a study."""

from collections.abc import Iterable, Iterator
from itertools import takewhile

from msafeopt.journal import History
from msafeopt.journal.measured import responses_of
from msafeopt.optimizer import Optimizer
from msafeopt.trial import Trial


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
