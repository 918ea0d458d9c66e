"""Where each rig is after `evaluator.leave`, in words."""

from dataclasses import replace

from msafeopt.journal import History
from msafeopt.journal.steering import pause_holds
from msafeopt.trial import Params, Setting, Trial


def where_rigs_are(history: History) -> list[tuple[Setting, str]]:
    """Each rig's last setting with its line, also if the launcher was killed."""
    rigs = dict(history.left)
    if history.status == "interrupted":
        rigs |= {each.worker: each for each in not_left(history)}
    return [(each, _line(each, _last_sent(history, each.worker))) for each in rigs.values()]


def not_left(history: History) -> list[Setting]:
    """For a run that is over: the rigs that should have been set, and of which nothing says so."""
    leave = history.study.evaluator and history.study.evaluator.leave
    if not leave:
        return []
    reason = "the run ended before its worker had set it"
    if pause_holds(history):
        reason = "the run ended while it was paused"
    hosts = {trial.worker: trial.host for trial in history.trials}
    found = []
    for worker in (f"worker-{number}" for number in range(history.study.workers)):
        last = history.left.get(worker)
        if last is None and worker in hosts:
            found.append(Setting(worker, "failed", None, leave, reason, hosts[worker]))
        elif last is not None and last.state in ("moving", "passed"):
            found.append(replace(last, state="failed", reason=reason))
    return found


def goal_of(target: str) -> str:
    return "the start" if target == "start" else "the best setting"


def _line(setting: Setting, sent_before: str = "") -> str:
    rig = f"The rig of {setting.worker}"
    if setting.host:
        rig += f" on {setting.host}"
    goal = goal_of(setting.target)
    sent = _values(setting.params) if setting.params else sent_before
    if setting.state == "set":
        return f"{rig} was left on {goal}: {sent}"
    if setting.state != "failed":
        return f"{rig} is not yet on {goal}. It was last sent {sent}"
    where = f" It was last sent {sent}." if sent else ""
    return f"{rig} was NOT LEFT on {goal}: {setting.reason}.{where} CHECK IT, AND SET IT BY HAND."


def _last_sent(history: History, worker: str) -> str:
    """Its last trial, unless an earlier run has moved it since."""
    trials = [trial for trial in history.trials if trial.worker == worker]
    moves = [each for each in history.settings if each.worker == worker and each.params]
    if moves and (not trials or trials[-1].id < moves[-1].after):
        return _values(moves[-1].params or {})
    words = [_trial(trial) for trial in trials[-1:]]
    if trials and trials[-1].safe is None:
        words.append("which may not have reached it")
        words += [f"and before that {_trial(trial)}" for trial in trials[-2:-1]]
    return ", ".join(words)


def _trial(trial: Trial) -> str:
    words = f"{_values(trial.params)}, in trial {trial.id}"
    return f"{words}, a VIOLATION" if trial.safe is False else words


def _values(params: Params) -> str:
    return " ".join(f"{name}={value}" for name, value in params.items())
