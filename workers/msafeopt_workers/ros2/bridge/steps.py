# mypy: disable-error-code="import-not-found"
"""The steps of `reset`, `experiment` and `apply`. Building one sends nothing."""

from collections.abc import Callable
from typing import Any

from action_msgs.msg import GoalStatus
from rclpy.action import ActionClient, get_action_names_and_types

from . import topics
from .errors import RosError, nearest
from .loop import Loop
from .messages import filled, load_type

_FOLDERS = {"publish": "msg", "call": "srv", "action": "action"}
"""Where a package keeps the types for each kind of step."""
_PATIENCES = 6
"""In a study with no timeout, a call or an action may take so many times `patience`."""


class Steps:
    def __init__(
        self,
        loop: Loop,
        lists: dict[str, list[dict[str, Any]]],
        robot_time: Callable[[], float],
        timeout: float | None,
    ) -> None:
        """`timeout` is the study's, for a whole trial."""
        self._loop, self._lists, self._robot_time = loop, lists, robot_time
        self._longest = timeout or _PATIENCES * loop.patience
        self._peers: dict[tuple[str, str], tuple[Any, str]] = {}
        """The publisher or client for each kind of step and name, and the name of its type."""
        self._goal: Any = None
        """The future of the handle of an action that has not ended."""

    def connect(self, *only: str) -> None:
        """Find every peer and build every message, so that no trial stops halfway for a typo."""
        for name in only or self._lists:
            for step in self._lists[name]:
                if step["kind"] != "wait":
                    self._prepare(step)

    def run(self, name: str) -> None:
        for step in self._lists[name]:
            if step["kind"] == "wait":
                self._loop.sleep(step["seconds"])
                continue
            peer = self._peers[step["kind"], step["name"]][0]
            message = self._message(step, self._robot_time)
            if step["kind"] == "publish":
                peer.publish(message)
            elif step["kind"] == "call":
                self._call(step["name"], peer, message)
            else:
                self._act(step["name"], peer, message)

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

    def _prepare(self, step: dict[str, Any]) -> None:
        loop, kind, name = self._loop, step["kind"], step["name"]
        if (kind, name) not in self._peers:
            self._peers[kind, name] = self._join(kind, name)
        peer, type_name = self._peers[kind, name]
        given, folder = step["type"], _FOLDERS[kind]
        if given and load_type(given, folder) is not load_type(type_name, folder):
            raise RosError(f"{name} is of type {type_name}, not {given}")
        if kind == "publish":
            topics.await_subscribers(loop, peer)
        elif not loop.expect(peer.service_is_ready if kind == "call" else peer.server_is_ready):
            raise RosError(f"nothing serves {name}, or its QoS does not have reliable delivery")
        self._message(step, now=lambda: 0.0)

    def _join(self, kind: str, name: str) -> tuple[Any, str]:
        node = self._loop.node
        if kind == "publish":
            return topics.advertise(self._loop, name)
        if kind == "call":
            found = self._served_type("service", name, node.get_service_names_and_types)
            return node.create_client(load_type(found, "srv"), name), found
        found = self._served_type("action", name, lambda: get_action_names_and_types(node))
        return ActionClient(node, load_type(found, "action"), name), found

    def _served_type(self, noun: str, name: str, find: Callable[[], Any]) -> str:
        if not self._loop.expect(lambda: name in dict(find())):
            raise RosError(f"there is no {noun} {name}{nearest(name, dict(find()))}")
        return str(dict(find())[name][0])

    def _message(self, step: dict[str, Any], now: Callable[[], float]) -> Any:
        kind = step["kind"]
        message_type = load_type(self._peers[kind, step["name"]][1], _FOLDERS[kind])
        if kind != "publish":
            message_type = message_type.Request if kind == "call" else message_type.Goal
        return filled(message_type, step["message"], now, f"{step['where']}.message")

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
