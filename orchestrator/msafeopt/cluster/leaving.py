"""The coordinator's side of `evaluator.leave`: one recorded step at a time."""

from dataclasses import replace
from typing import TYPE_CHECKING, Literal

from msafeopt.cluster.messages import Request
from msafeopt.errors import InputError, RunError
from msafeopt.trial import Params, Setting, Stop

if TYPE_CHECKING:
    from msafeopt.journal.recorder import Recorder

Target = Literal["best", "start"]


class Walk:
    """One rig's way to its last setting, as it stands at one request of its worker."""

    def __init__(self, recorder: "Recorder", request: Request, stop: Stop | None) -> None:
        self._recorder, self._request, self._worker = recorder, request, request.worker.name
        evaluator = recorder.study.evaluator
        for_safety = stop is not None and stop.kind == "safety"
        unverified = stop is not None and stop.kind == "unverified" and bool(recorder.study.seeds)
        to_start = (
            for_safety or unverified or (evaluator is not None and evaluator.leave == "start")
        )
        self._target: Target = "start" if to_start else "best"

    @property
    def over(self) -> bool:
        """The rig is on its last setting, or cannot be put there."""
        last = self._recorder.left.get(self._worker)
        return last is not None and last.state in ("set", "failed")

    def record_step_taken(self) -> None:
        """If the request tells how the last step went. This moves nothing."""
        last, applied = self._recorder.left.get(self._worker), self._request.applied
        if not (last and last.state == "moving" and applied and applied.params == last.params):
            return
        if applied.error:
            self._fail(applied.error)
            return
        try:
            arrived = last.params == self._goal()
        except (InputError, RunError) as error:
            self._fail(str(error))
            return
        self._recorder.leave(
            replace(last, state="set" if arrived else "passed", target=self._target)
        )

    def next_step(self) -> Params | None:
        """Records it too. None if there is no way on, and the walk is then over."""
        recorder, request = self._recorder, self._request
        try:
            step = recorder.optimizer.step_towards(self._goal(), self._worker, request.context)
        except (InputError, RunError) as error:
            self._fail(str(error))
            return None
        recorder.leave(Setting(self._worker, "moving", step, self._target, host=request.host))
        return step

    def _goal(self) -> Params:
        """With no best setting, the target becomes the start."""
        if self._target == "best":
            if best := self._recorder.optimizer.best(self._request.context):
                return _on_the_grid(self._recorder, best.id, best.params)
            self._target = "start"
        return _start(self._recorder)

    def _fail(self, reason: str) -> None:
        last = self._recorder.left.get(self._worker)
        last_sent = last.params if last else None
        self._recorder.leave(
            Setting(self._worker, "failed", last_sent, self._target, reason, self._request.host)
        )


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
