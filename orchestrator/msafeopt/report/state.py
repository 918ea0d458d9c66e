"""What a study is doing, and whether a rig may be moving, for the commands and the pages alike.

Somebody decides from these words whether to reach into a machine.
"""

import statistics

from msafeopt.journal import History
from msafeopt.journal.steering import pause_holds
from msafeopt.report.rigs import goal_of
from msafeopt.report.words import count
from msafeopt.trial import Trial

_RECENT = 100
"""Trials, from which the pace of a run is judged."""
_ACTIVITIES = {
    "running": "is running",
    "paused": "is paused; `msafeopt resume` lets it go on",
    "stopping": "is stopping: no new trial will start",
    "leaving": "is leaving each rig on its last setting: the trials are over",
    "quitting": "is ending while paused, so each rig stays where it is",
    "waiting": "is waiting for `msafeopt ask` or `msafeopt tell`",
    "finished": "has finished",
    "stopped": "was stopped for safety",
    "failed": "has failed",
    "interrupted": "was interrupted; run it again to continue it",
}


def activity(history: History) -> str:
    """Like the status, but it tells apart the ways in which a run ends."""
    if history.status != "running":
        return history.status
    if pause_holds(history):
        return "paused" if history.paused else "quitting"
    if history.left:
        return "leaving"
    return "stopping" if "stop" in history.heard.values() else "running"


def headline(history: History) -> str:
    if _simulating(history):
        return f"The study {history.study.name} is searching its simulator."
    if history.verifying and history.status == "interrupted":
        return f"The verification of {history.study.name} was interrupted; verify again to go on."
    subject = "verification of" if history.verifying else "study"
    return f"The {subject} {history.study.name} {_ACTIVITIES[activity(history)]}."


def before_the_machine(history: History) -> bool:
    """Whether all that there is to show is the part of its simulator."""
    return history.study.searches_simulator and not history.begun


def _simulating(history: History) -> bool:
    going = activity(history) == "running"
    return going and history.awaits_simulator and before_the_machine(history)


def unfinished(history: History) -> list[Trial]:
    """The trials that were handed out, and have no result."""
    return [trial for trial in history.trials if trial.state == "running"]


def at_rest(history: History) -> bool:
    """Nothing that the study began is under way, and nothing begins until somebody says so."""
    held = history.status != "running" or pause_holds(history)
    return held and not (unfinished(history) or _rigs_moving(history) or _cut_short(history))


def motion(history: History) -> str:
    """What is under way at the rigs, or may be."""
    if at_rest(history):
        return "No trial is running, and no rig is being moved."
    if rigs := _rigs_moving(history):
        return f"{count(rigs, 'rig')} STILL MOVING, to finish the step that has begun."
    if cut := _cut_short(history):
        return f"The run ended in the middle of {count(cut, 'trial')}. CHECK THAT NO RIG MOVES."
    if _simulating(history):
        study = history.study
        if study.evaluator is None or (study.simulator and study.simulator.wait):
            return "Only the simulator runs. The machine does not start by itself."
        return "Only the simulator runs now. A rig may move as soon as its search ends."
    if not (trials := unfinished(history)):
        return "A rig may move at any moment."
    if history.status == "running":
        still = "" if activity(history) == "running" else " still"
        return f"{count(len(trials), 'trial')}{still} running."
    return f"{count(len(trials), 'trial')} handed out, to be run by hand."


def after_stop(history: History) -> str:
    """What becomes of the rigs if the run is stopped now, once its running trials have finished."""
    leave = history.study.evaluator and history.study.evaluator.leave
    if not leave:
        return "No rig is then set: each stays as its last trial left it."
    if pause_holds(history):
        return (
            f"The run is paused, so each rig stays where it is, and is not put on {goal_of(leave)}."
        )
    otherwise = ", or to the start if there is no best or the study stops for safety"
    return f"Each rig then MOVES to {goal_of(leave)}{otherwise * (leave == 'best')}."


def violations(history: History) -> list[Trial]:
    """Among the study's own trials. In a simulator no trial is one."""
    if history.study.safety.simulator:
        return []
    return [t for t in history.trials if t.safe is False and t.basis != "warm-start"]


def _cut_short(history: History) -> int:
    """How many experiments a run left behind when it was killed, or would not wait for them."""
    if history.status not in ("interrupted", "failed"):
        return 0
    last = {trial.worker: trial for trial in history.trials if trial.worker}
    return sum(trial.state in ("running", "interrupted") for trial in last.values())


def _rigs_moving(history: History) -> int:
    """Outside any trial. Of a run that is over, `where_rigs_are` says the rest."""
    moving = sum(setting.state == "moving" for setting in history.left.values())
    return moving if history.status == "running" else 0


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
