"""The coordinator's side of `evaluator.leave`: one recorded step at a time."""

from dataclasses import replace
from typing import TYPE_CHECKING, Literal

from msafeopt.cluster.messages import Reply, Request
from msafeopt.errors import InputError, RunError
from msafeopt.trial import Params, Setting, Stop

if TYPE_CHECKING:
    from msafeopt.journal.recorder import Recorder


def guide(recorder: "Recorder", request: Request, stop: Stop | None) -> Reply:
    """For when no trial is running, and none will."""
    study, worker = recorder.study, request.worker.name
    troubled = stop is not None and stop.kind == "safety"
    to_start = troubled or (study.evaluator is not None and study.evaluator.leave == "start")
    target: Literal["best", "start"] = "start" if to_start else "best"
    setting, last = (
        Setting(worker, "moving", None, target, host=request.host),
        recorder.left.get(worker),
    )
    if last and last.state in ("set", "failed"):
        return Reply(acknowledged=True, dismissed=True)
    try:
        best = None if to_start else recorder.optimizer.best(request.context)
        setting = setting if best else replace(setting, target="start")
        goal = _on_the_grid(recorder, best.id, best.params) if best else _start(recorder)
        if (
            request.applied
            and last
            and last.state == "moving"
            and request.applied[0] == last.params
        ):
            error, there = request.applied[1], last.params == goal
            state: Literal["failed", "set", "passed"] = (
                "failed" if error else "set" if there else "passed"
            )
            recorder.leave(replace(last, state=state, reason=error))
            if state != "passed":
                return Reply(acknowledged=True, dismissed=True)
        step = recorder.optimizer.step_towards(goal, worker, request.context)
    except (InputError, RunError) as error:
        recorder.leave(replace(setting, state="failed", reason=str(error)))
        return Reply(acknowledged=True, dismissed=True)
    recorder.leave(replace(setting, params=step))
    return Reply(acknowledged=True, setting=step)


def _on_the_grid(recorder: "Recorder", id: int, used: Params) -> Params:
    """The values that the rig used; or, if it cannot be sent those, the ones that led to them."""
    parameters = recorder.study.parameters.items()
    return (
        used if all(p.takes(used[name]) for name, p in parameters) else recorder.trials[id].params
    )


def _start(recorder: "Recorder") -> Params:
    study = recorder.study
    if not study.seeds:
        raise RunError("the study has no start to go back to, and no best that it may use")
    return {name: p.canonical(study.seeds[0][name]) for name, p in study.parameters.items()}
