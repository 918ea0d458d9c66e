"""A ROS 2 robot as an evaluator."""

import base64
import pickle
from collections.abc import Callable, Mapping
from typing import Any

from msafeopt_workers.contract import EvaluatorError, EvaluatorSpec, Job, SafetyAbort
from msafeopt_workers.evaluators.aborts import keeping
from msafeopt_workers.excitation_table import sampled
from msafeopt_workers.ros2.link import BridgeLink, BridgeReply
from msafeopt_workers.ros2.settings import RosSettings


class Rig:
    """A trial's gains stay on the node only if it kept every limit. Else the last safe ones do."""

    def __init__(self, spec: EvaluatorSpec) -> None:
        self._spec, self._settings = spec, RosSettings.read(spec)
        self._is_safe: Callable[[Mapping[str, Any], Job], bool] = lambda *_: True
        if spec.is_safe:
            self._is_safe = pickle.loads(base64.b64decode(spec.is_safe))
        sent = set(spec.added.values()) - self._settings.signals.keys()
        self._limits = [each for each in spec.limits if not sent & {each["series"], each["target"]}]
        self._link = _connect(spec, recover=True)

    @staticmethod
    def locate(spec: EvaluatorSpec) -> str:
        settings = RosSettings.read(spec)
        node = settings.for_bridge(spec)["node"]
        return f"the ROS 2 node {node}, reached through {settings.program(spec.root)}"

    def evaluate(self, params: Mapping[str, Any], trial: Job) -> dict[str, Any]:
        reply, outputs = BridgeReply(), dict[str, Any]()
        with keeping(outputs):
            try:
                self._try(params, trial, reply)
            finally:
                outputs.update(_outputs(reply))
                # A violation stands, whatever went wrong after it.
                if reply.violation:
                    raise SafetyAbort("; ".join(reply.problems))
            reply.check()
        return outputs

    def apply(self, params: Mapping[str, Any]) -> None:
        self._ask("apply", BridgeReply(), values=self._settings.on_node(params)).check()

    def close(self) -> None:
        self._link.close()

    def _try(self, params: Mapping[str, Any], trial: Job, reply: BridgeReply) -> None:
        values = self._settings.on_node(params)
        steps = self._settings.steps(self._spec, trial.context)
        times, by_loop = sampled(trial)
        table = times, {added: by_loop[loop] for loop, added in self._spec.added.items()}
        self._ask("trial", reply, values=values, limits=self._limits, steps=steps, table=table)
        if not reply.problems and self._is_safe(_outputs(reply), trial):
            reply.error = self._ask("keep", BridgeReply()).error
        elif not reply.stuck and (reply.moved or not self._link.alive):
            # After a violation the robot may still swing, which must not cut its way back short.
            limits = () if reply.violation else self._limits
            cut_off = reply.moved and not self._link.alive
            back = self._ask("retreat", BridgeReply(), limits=limits, steps=steps, cut_off=cut_off)
            reply.violation = reply.violation or back.violation
            if problems := [each for each in back.problems if each != back.violation]:
                reply.stuck = f"the way back failed: {'; '.join(problems)}"

    def _ask(self, what: str, reply: BridgeReply, **arguments: Any) -> BridgeReply:
        if not self._link.alive:
            self._link.close()
            try:
                self._link = _connect(self._spec, recover=True)
            except EvaluatorError as error:
                reply.error = str(error)
                return reply
        return self._link.ask({"do": what, **arguments}, reply)


def look(spec: EvaluatorSpec) -> None:
    """Find the node, its parameters and the topics, or raise EvaluatorError. Sends nothing."""
    _connect(spec, recover=False).close()


def _connect(spec: EvaluatorSpec, *, recover: bool) -> BridgeLink:
    settings = RosSettings.read(spec)
    link = BridgeLink(settings.program(spec.root), spec.root)
    try:
        reply = link.ask(settings.for_bridge(spec), BridgeReply())
        if not reply.problems:
            examples = settings.on_node(spec.parameters)
            link.ask({"do": "look", "examples": examples, "recover": recover}, reply)
        reply.check()
    except BaseException:
        link.close()
        raise
    return link


def _outputs(reply: BridgeReply) -> dict[str, Any]:
    outputs = {}
    for name, (times, values) in reply.series.items():
        outputs[name], outputs[f"{name}.time"] = values, times
    return outputs
