# mypy: disable-error-code="import-not-found"
"""Answers the evaluator's requests, one JSON line each. When they end, the safe gains go back."""

import contextlib
import json
import select
import signal
import socket
import traceback
from collections.abc import Callable
from typing import Any

import rclpy
from rclpy.signals import SignalHandlerOptions

from .errors import LimitPassedError, NoRobotError, RosError, StoppedError
from .gains import NodeGains, NodeValues
from .limits import LimitsBetween, LimitsDuring
from .loop import EventLoop
from .signals import Listener
from .steps import StepRunner
from .streams import Excitations, RosStep

Message = dict[str, Any]

_IN_RESET = "during `reset`, which ran on the gains from before this trial"


class Bridge:
    """Each public method but `tell_early` is a request."""

    def __init__(self, loop: EventLoop, settings: Message, send: Callable[[Message], None]) -> None:
        self._loop, self._settings, self._send = loop, settings, send
        self.gains = NodeGains(loop, settings["node"], take_up=self._take_up_gains)
        self.recorder = Listener(loop, settings["signals"], settings["max_gap"])
        self.steps = StepRunner(loop, self.recorder, settings["timeout"])

    def tell_early(self, **news: Any) -> None:
        """Ahead of the reply, so that it counts even if we are killed before that."""
        self._send({**news, "more": True})

    def look(self, examples: dict[str, list[Any]], recover: bool) -> None:
        """Find all that a trial needs. Without `recover`, nothing is set or sent."""
        self.gains.find_node()
        if self._settings["must_be_simulated"] and not self.gains.uses_simulated_time():
            raise RosError(
                f"{self._settings['node']} runs on the wall clock, as a machine does, and"
                " `safety.simulator: true` lets trials break limits. On a machine, take"
                " `safety.simulator` out, and give the study another name. In a simulator, start"
                " the node with use_sim_time:=true"
            )
        if recover:
            self.gains.recover()
        simulated = self._settings["use_sim_time"]
        if self.gains.uses_simulated_time() if simulated is None else simulated:
            self._loop.follow_simulated_time()
        self.gains.check(examples)
        for steps in self._settings["steps"]:
            self.steps.connect(*steps.values())
        self.steps.connect(self._settings["apply"])
        self.recorder.await_signals()

    def trial(
        self,
        values: NodeValues,
        limits: list[Message],
        steps: dict[str, list[RosStep]],
        table: Excitations,
    ) -> None:
        """`reset` runs on the last safe gains, so the new ones move nothing unrecorded."""
        self.gains.put_back()
        self.gains.check({name: [value] for name, value in values.items()})
        self.steps.connect(*steps.values(), self._settings["apply"])
        self.recorder.await_signals()
        between = LimitsBetween(limits, self.recorder.signals, _IN_RESET)
        with self._loop.checking(between.check):
            self.steps.run(steps["reset"])
            self.recorder.await_signals()
            between.when = "as the trial's gains were set"
            self.gains.try_out(values)
        self.recorder.begin()
        watch = LimitsDuring(limits, self.recorder.signals)
        # Limits come first: a sample that passes one counts, even if it follows a hole.
        with self._loop.checking(watch.check), self._loop.checking(self.recorder.check):
            self._loop.spin()
            self.tell_early(moved=True)
            self.steps.run(steps["experiment"], table)
            self.recorder.finish()

    def keep(self) -> None:
        self.gains.keep()

    def retreat(
        self, limits: list[Message], steps: dict[str, list[RosStep]], cut_off: bool
    ) -> None:
        """`cut_off` says that another process began the experiment, and never ended it."""
        if cut_off:
            self.steps.end_streams(steps["experiment"])
        self.gains.put_back()
        with self._loop.checking(LimitsBetween(limits, self.recorder.signals, _IN_RESET).check):
            self.steps.run(steps["reset"])

    def apply(self, values: NodeValues) -> None:
        self.gains.put_back()
        self.gains.check({name: [value] for name, value in values.items()})
        self.gains.try_out(values)
        self.gains.keep()

    def _take_up_gains(self) -> None:
        self.steps.connect(self._settings["apply"])
        self.steps.run(self._settings["apply"])


class Requests:
    """The evaluator sends nothing during a request, so anything to read then is its end."""

    def __init__(self, connection: socket.socket) -> None:
        self._socket = connection
        self._lines = self._socket.makefile("rb")
        self._signalled = False
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, self._on_signal)

    def check_stop(self) -> None:
        if self._signalled or select.select([self._socket], [], [], 0)[0]:
            raise StoppedError("the trial was stopped")

    def receive(self) -> dict[str, Any] | None:
        with contextlib.suppress(ConnectionError):
            if not self._signalled and (line := self._lines.readline()):
                return dict(json.loads(line))
        return None

    def send(self, reply: dict[str, Any]) -> None:
        with contextlib.suppress(ConnectionError):
            self._socket.sendall(json.dumps(reply).encode() + b"\n")

    def _on_signal(self, *_: object) -> None:
        self._signalled = True


def serve(connection: socket.socket) -> None:
    """The settings come first."""
    channel = Requests(connection)
    if (settings := channel.receive()) is None:
        return
    # rclpy's own handlers would shut ROS down before the gains are back.
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    loop = EventLoop(settings["patience"], channel.check_stop)
    bridge = Bridge(loop, settings, channel.send)
    channel.send({})
    try:
        while request := _next_request(channel, loop):
            channel.send(answer(bridge, request))
    finally:
        bridge.gains.put_back()
        loop.node.destroy_node()
        rclpy.shutdown()


def _next_request(channel: Requests, loop: EventLoop) -> dict[str, Any] | None:
    """Go on listening meanwhile, or old messages would pass for new ones in the next trial."""
    with contextlib.suppress(StoppedError):
        while True:
            loop.spin()
    return channel.receive()


def answer(bridge: Bridge, request: Message) -> Message:
    """However a request fails, the action that it began is cancelled and the safe gains go back."""
    reply: dict[str, Any] = {}
    try:
        getattr(bridge, request.pop("do"))(**request)
    except LimitPassedError as error:
        reply["violation"] = str(error)
        bridge.tell_early(**reply)
    except (RosError, StoppedError) as error:
        reply.update(error=str(error), no_robot=isinstance(error, NoRobotError))
    except Exception as error:
        traceback.print_exc()
        reply["error"] = f"{type(error).__name__}: {error}"
    # Where the robot reports what it added, that is nearer the truth than what was sent to it.
    series = bridge.steps.take_sent() | bridge.recorder.take()
    if reply:
        try:
            bridge.steps.cancel()
            bridge.gains.put_back()
        except RosError as error:
            reply["stuck"] = str(error)
    return {**reply, "series": series}
