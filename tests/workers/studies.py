"""Trials of a whole study, with its measures and its verdict, but without Ray."""

from msafeopt import Optimizer
from msafeopt_workers import Job
from msafeopt_workers.series import decode


def with_options(study, **options):
    evaluator = study.evaluator.model_dump()
    return study.replace(evaluator=evaluator | {"options": evaluator["options"] | options})


def run_trial(evaluator, **params):
    """The outcome, and its series."""
    outcome = evaluator.run(Job(id=0, seed=0, params=params))
    return outcome, {name: decode(text) for name, text in outcome.series.items()}


def measured(study, series):
    """The study's first trial, had it returned these series."""
    optimizer = Optimizer(study)
    optimizer.tell(optimizer.ask().id, series)
    return optimizer.trials[0]
