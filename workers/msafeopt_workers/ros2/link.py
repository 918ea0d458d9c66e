"""One life of the bridge's process, seen from the evaluator."""

import socket
import subprocess
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from msafeopt_workers.contract import EvaluatorError, UnavailableError
from msafeopt_workers.evaluators.aborts import warn_of_abort
from msafeopt_workers.evaluators.command import describe_exit
from msafeopt_workers.process.channel import Channel, Message, shut

# The study's folder is taken off the path, or a `signal.py` there would stand in for Python's.
_RUN_BRIDGE = (
    "import sys; sys.path[:] = [sys.argv.pop(), *filter(None, sys.path)];"
    " from bridge.start import main; main()"
)
_EXIT_TIMEOUT = 25.0


@dataclass
class BridgeReply:
    """What the bridge has said of one request so far."""

    violation: str | None = None
    error: str | None = None
    stuck: str | None = None
    """Why the safe gains could not be put back."""
    no_robot: bool = False
    """The error is that ROS, or any other node, is missing altogether."""
    moved: bool = False
    """The experiment had begun."""
    series: dict[str, Any] = field(default_factory=dict)
    """By signal: its times, and its values."""

    @property
    def problems(self) -> list[str]:
        return list(dict.fromkeys(filter(None, (self.violation, self.error, self.stuck))))

    def check(self) -> None:
        if self.problems:
            raise (UnavailableError if self.no_robot else EvaluatorError)("; ".join(self.problems))


class BridgeLink:
    def __init__(self, python: str, folder: Path) -> None:
        self._connection, theirs = socket.socketpair()
        self._channel = Channel(self._connection)
        self._stopping = False
        here = str(Path(__file__).parent)
        try:
            self._process = subprocess.Popen(
                [python, "-u", "-B", "-c", _RUN_BRIDGE, str(theirs.fileno()), here],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                cwd=folder,
            )
        except OSError as error:
            self._connection.close()
            raise EvaluatorError(f"{python} could not be started: {error.strerror}") from None
        finally:
            theirs.close()

    @property
    def alive(self) -> bool:
        return not self._stopping and self._process.poll() is None

    def ask(self, request: Message, reply: BridgeReply) -> BridgeReply:
        """Fills in `reply`, also if the wait is interrupted: the request is then cut short."""
        try:
            self._channel.send(request)
            self._read_into(reply)
        except BaseException:
            self._stop()
            self._read_into(reply)
            raise
        return reply

    def close(self) -> None:
        """The bridge puts back any gains that are on trial, and ends."""
        self._stop()
        try:
            self._process.wait(_EXIT_TIMEOUT)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._connection.close()

    def _stop(self) -> None:
        self._stopping = True
        shut(self._connection)

    def _read_into(self, reply: BridgeReply) -> None:
        while (message := self._channel.receive()) is not None:
            more = message.pop("more", False)
            vars(reply).update(message)
            if reply.violation:  # A timeout may come before the safe gains are back.
                warn_of_abort(reply.violation)
            if not more:
                return
        reply.error = f"the process that speaks to ROS {describe_exit(self._process.wait())}"
