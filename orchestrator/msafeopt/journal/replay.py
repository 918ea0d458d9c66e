"""From a journal back to the optimiser that wrote it."""

from functools import partial

from msafeopt.journal import prior
from msafeopt.journal.history import History
from msafeopt.journal.measured import baseline_of, responses_of
from msafeopt.optimizer import Optimizer


def replay(history: History, results: int | None = None) -> Optimizer:
    """The optimiser as it stood after the first `results` ended trials, or as it stands now."""
    optimizer = Optimizer(history.study, fed=True)
    prior.restore(optimizer, history)
    restore(optimizer, history, results)
    return optimizer


def restore(optimizer: Optimizer, history: History, results: int | None = None) -> None:
    for trial in history.ended[:results]:
        optimizer.restore(trial, responses_of(history.folder, optimizer.study, trial))
        if trial.state == "completed":
            read_baseline = partial(baseline_of, history.folder, optimizer.study, trial)
            optimizer.responses.stored_baselines[trial.id] = read_baseline
    if results is None:
        for trial in history.trials:
            if trial.state in ("running", "interrupted"):
                optimizer.restore(trial)
        for setting in history.settings:
            optimizer.moved(setting)
        for verification in history.verifications:
            if verification.verdict == "failed":
                optimizer.reject(verification.params)
