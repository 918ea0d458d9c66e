"""Trials of a whole study, with its measures and its verdict, but without Ray."""

from msafeopt import Optimizer
from msafeopt_workers import Job
from msafeopt_workers.series import decode


def with_options(study, **options):
    evaluator = study.evaluator.model_dump()
    return study.replace(evaluator=evaluator | {"options": evaluator["options"] | options})


def sines(after, before, size=0.1):
    """A multisine that is simple enough to check by hand."""
    lines = {"frequencies": [1, 3], "amplitudes": [size, size / 2], "phases": [0, 1]}
    return {"after": after, "before": before, "fade": 0.1, "rate": 500, **lines}


def run_trial(evaluator, **params):
    return run_job(evaluator, Job(id=0, seed=0, params=params))


def run_job(evaluator, job):
    """The outcome, and its series."""
    outcome = evaluator.run(job)
    return outcome, {name: decode(text) for name, text in outcome.series.items()}


def tuned(study, evaluator):
    """The study's trials, run one after another."""
    optimizer = Optimizer(study)
    while trial := optimizer.ask():
        outcome, series = run_job(evaluator, trial.job)
        assert outcome.error is None, outcome.error
        assert not outcome.aborted, outcome.why_aborted
        optimizer.tell(trial.id, outcome.outputs | series)
    return optimizer.trials


def measured(study, series):
    """The study's first trial, had it returned these series."""
    optimizer = Optimizer(study)
    optimizer.tell(optimizer.ask().id, series)
    return optimizer.trials[0]
