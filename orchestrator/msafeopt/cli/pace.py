"""How long a running study still needs."""

import statistics

from msafeopt.journal import History
from msafeopt.report.state import activity, unfinished

_RECENT = 100


def seconds_left(history: History, now: float) -> float | None:
    """From the pace of this run's latest trials. None until one of them has ended."""
    spans = [
        (trial.started, trial.finished)
        for trial in history.ended[-_RECENT:]
        if trial.started and trial.finished and trial.started >= history.started
    ]
    if not spans or activity(history) != "running" or history.trials[-1].verifies:
        return None
    remaining = history.study.budget - sum(trial.uses_budget for trial in history.ended)
    if remaining <= 0:
        return 0.0
    busy, gaps, last = 0.0, [], min(spans)[0]
    for start, end in sorted(spans):
        gaps.append(max(start - last, 0.0))
        busy += max(end - max(start, last), 0.0)
        last = max(last, end)
    # The usual gap between trials, so that a pause does not pass for a slow pace.
    at_this_pace = remaining * (busy / len(spans) + statistics.median_low(gaps))
    # However many workers are free, the last trial takes as long as a trial does.
    one_trial = sum(end - start for start, end in spans) / len(spans)
    began = min((trial.started or now for trial in unfinished(history)), default=now)
    return max(at_this_pace, one_trial) - min(now - max(began, last), one_trial)
