# mypy: disable-error-code="import-not-found"
"""The steps of `reset`, `experiment` and `apply`. Building one sends nothing."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

from action_msgs.msg import GoalStatus
from rclpy.action import ActionClient, get_action_names_and_types

from . import topics
from .errors import RosError, nearest
from .loop import EventLoop
from .messages import filled, load_type
from .signals import Listener
from .streams import Excitations, RosStep, Stream, with_added

_FOLDERS = {"publish": "msg", "stream": "msg", "call": "srv", "action": "action"}
"""Where a package keeps the types for each kind of step."""
_PATIENCES = 6
"""In a study with no timeout, a call or an action may take so many times `patience`."""


class StepRunner:
    def __init__(self, loop: EventLoop, recorder: Listener, timeout: float | None) -> None:
        """`timeout` is the study's, for a whole trial."""
        self._loop, self._recorder = loop, recorder
        self._longest = timeout or _PATIENCES * loop.patience
        self._peers: dict[tuple[str, str], tuple[Any, str]] = {}
        """The publisher or client for each folder of types and name, and the name of its type."""
        self._goal: Any = None
        """The future of the handle of an action that has not ended."""
        self._streams: list[Stream] = []

    def connect(self, *lists: list[RosStep]) -> None:
        """Find every peer and build every message, so that no trial stops halfway for a typo."""
        for steps in lists:
            for step in steps:
                if step["kind"] != "wait":
                    self._prepare(step)

    def run(self, steps: list[RosStep], table: Excitations | None = None) -> None:
        """Streams go on until the steps end, and however that comes about, they end on 0."""
        with ExitStack() as streaming:
            for step in steps:
                if step["kind"] == "wait":
                    self._loop.sleep(step["seconds"])
                elif step["kind"] == "stream":
                    assert table is not None
                    publish = partial(self._send, step)
                    self._streams.append(Stream(step, table, self._recorder.elapsed, publish))
                    stream = self._streams[-1]
                    streaming.callback(stream.end)
                    streaming.enter_context(self._loop.repeating(stream.send_if_due, step["rate"]))
                    stream.send_if_due()
                else:
                    self._send(step, step["message"])

    def end_streams(self, steps: list[RosStep]) -> None:
        """Those of an experiment whose process was killed: their last values still hold."""
        for step in steps:
            if step["kind"] == "stream":
                self._send(step, _at_rest(step))

    def take_sent(self) -> dict[str, Any]:
        """The times and values of each excitation that was streamed since the last call."""
        streams, self._streams = self._streams, []
        return {name: series for each in streams for name, series in each.sent().items()}

    def cancel(self) -> None:
        """Ask for the running action to be cancelled, without waiting."""

        def cancel_goal(accepted: Any) -> None:
            if accepted.result().accepted:
                accepted.result().cancel_goal_async()

        goal, self._goal = self._goal, None
        if goal is not None and goal.done():
            cancel_goal(goal)
        elif goal is not None:
            goal.add_done_callback(cancel_goal)

    def _send(self, step: RosStep, content: Any) -> None:
        peer = self._peers[_FOLDERS[step["kind"]], step["name"]][0]
        message = self._message(step, content, self._recorder.robot_time)
        if step["kind"] == "call":
            self._call(step["name"], peer, message)
        elif step["kind"] == "action":
            self._act(step["name"], peer, message)
        else:
            peer.publish(message)

    def _prepare(self, step: RosStep) -> None:
        loop, folder, name = self._loop, _FOLDERS[step["kind"]], step["name"]
        if (folder, name) not in self._peers:
            self._peers[folder, name] = self._join(folder, name)
        peer, type_name = self._peers[folder, name]
        given = step["type"]
        if given and load_type(given, folder) is not load_type(type_name, folder):
            raise RosError(f"{name} is of type {type_name}, not {given}")
        if folder == "msg":
            topics.await_subscribers(loop, peer)
        elif not loop.expect(peer.service_is_ready if folder == "srv" else peer.server_is_ready):
            raise RosError(f"nothing serves {name}, or its QoS does not have reliable delivery")
        self._message(step, _at_rest(step), now=lambda: 0.0)

    def _join(self, folder: str, name: str) -> tuple[Any, str]:
        node = self._loop.node
        if folder == "msg":
            return topics.advertise(self._loop, name)
        if folder == "srv":
            found = self._served_type("service", name, node.get_service_names_and_types)
            return node.create_client(load_type(found, "srv"), name), found
        found = self._served_type("action", name, lambda: get_action_names_and_types(node))
        return ActionClient(node, load_type(found, "action"), name), found

    def _served_type(self, noun: str, name: str, find: Callable[[], Any]) -> str:
        if not self._loop.expect(lambda: name in dict(find())):
            raise RosError(f"there is no {noun} {name}{nearest(name, dict(find()))}")
        return str(dict(find())[name][0])

    def _message(self, step: RosStep, content: Any, now: Callable[[], float]) -> Any:
        folder = _FOLDERS[step["kind"]]
        message_type = load_type(self._peers[folder, step["name"]][1], folder)
        if folder != "msg":
            message_type = message_type.Request if folder == "srv" else message_type.Goal
        return filled(message_type, content, now, f"{step['where']}.message")

    def _call(self, name: str, client: Any, request: Any) -> None:
        response = self._outcome(name, client.call_async(request), client.service_is_ready)
        if getattr(response, "success", getattr(response, "ok", True)) is False:
            reason = getattr(response, "message", "") or "it gave no reason"
            raise RosError(f"the service {name} failed: {reason}")

    def _act(self, name: str, client: Any, goal: Any) -> None:
        self._goal = client.send_goal_async(goal)
        handle = self._outcome(name, self._goal, client.server_is_ready)
        if not handle.accepted:
            raise RosError(f"the action {name} rejected its goal")
        ended = self._outcome(name, handle.get_result_async(), client.server_is_ready)
        self._goal = None
        if ended.status != GoalStatus.STATUS_SUCCEEDED:
            how = "cancelled" if ended.status == GoalStatus.STATUS_CANCELED else "aborted"
            raise RosError(f"the action {name} was {how}: {ended.result!s:.300}")

    def _outcome(self, name: str, future: Any, served: Callable[[], bool]) -> Any:
        deadline = self._loop.listened + self._longest
        while not self._loop.expect(future.done):
            if not served():
                raise RosError(f"{name} went away before it answered")
            if self._loop.listened > deadline:
                raise RosError(
                    f"{name} timed out: it gave no answer in {self._longest:g} s. If it needs"
                    " longer, say so with evaluator.timeout"
                )
        return future.result()


def _at_rest(step: RosStep) -> Any:
    return with_added(step["message"], lambda _: 0.0)
