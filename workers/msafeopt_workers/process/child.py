"""One life of an evaluator's process, seen from the supervisor."""

import contextlib
import json
import os
import select
import socket
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from msafeopt_workers.evaluators.command import describe_exit
from msafeopt_workers.process import guardian
from msafeopt_workers.process.log import Log

# The package may be importable here only through a path that this process added itself.
_RUN_HOST = (
    "import sys; sys.path.append(sys.argv.pop(1));"
    " from msafeopt_workers.process.host import main; main()"
)


class Child:
    """Requests travel on a socket of their own, so nothing that is printed can disturb them."""

    def __init__(self, folder: Path) -> None:
        self._mark = os.urandom(16).hex()
        self._received = bytearray()
        self._channel, channel = socket.socketpair()
        self._lifeline, lifeline = socket.socketpair()
        printed, output = os.pipe()
        self.log = Log(printed)
        root = str(Path(__file__).parents[2])
        host = [sys.executable, "-P", "-u", "-c", _RUN_HOST, root, str(channel.fileno())]
        descriptors = lifeline.fileno(), channel.fileno()
        try:
            self._guardian = subprocess.Popen(
                [
                    sys.executable,
                    "-P",
                    guardian.__file__,
                    self._mark,
                    *map(str, descriptors),
                    *host,
                ],
                # The guardian holds the log's other end, or else a print in the evaluator's
                # clean-up would raise once the supervisor is dead.
                stdin=printed,
                stdout=output,
                stderr=output,
                pass_fds=descriptors,
                cwd=folder,
                # Out of the terminal's reach: Ctrl-C must let a running trial finish.
                start_new_session=True,
            )
        except OSError:
            self._channel.close()
            self._lifeline.close()
            raise
        finally:
            channel.close()
            lifeline.close()
            os.close(output)

    @property
    def healthy(self) -> bool:
        """Between requests, anything to read means that the process is ending."""
        return not self._received and not self._readable(0)

    def send(self, request: dict[str, Any]) -> None:
        # If the process is gone, `receive` says so.
        with contextlib.suppress(ConnectionError):
            self._channel.sendall(json.dumps(request, default=_jsonable).encode() + b"\n")

    def receive(self, timeout: float | None) -> dict[str, Any] | None:
        """The next message, or None if the process has ended. Raises TimeoutError."""
        deadline = None if timeout is None else time.monotonic() + timeout
        searched = 0  # A reply with series may be many megabytes long.
        while self._received.find(b"\n", searched) < 0:
            searched = len(self._received)
            left = None if deadline is None else max(deadline - time.monotonic(), 0)
            ready = self._readable(left)
            if self._channel.fileno() in ready:
                chunk = _read(self._channel)
                if not chunk:
                    return None
                self._received += chunk
            elif ready:
                return None
            elif left == 0:
                raise TimeoutError
        line, _, self._received = self._received.partition(b"\n")
        message: dict[str, Any] = json.loads(line)
        return message

    def stop(self) -> None:
        """Have the process stopped, without waiting. Any thread may call this."""
        with contextlib.suppress(OSError):
            self._lifeline.shutdown(socket.SHUT_WR)

    def end(self, patience: float = 0) -> tuple[str, list[dict[str, Any]]]:
        """Stop the process and all that it started, after `patience` for the evaluator to close.

        Returns how it ended, and the messages that it still sent.
        """
        messages = []
        with contextlib.suppress(OSError):
            self._channel.shutdown(socket.SHUT_WR)
        with contextlib.suppress(TimeoutError):
            if patience and (message := self.receive(patience)):
                messages.append(message)
        self.stop()
        self._lifeline.settimeout(guardian.GRACE + 30)
        status = _read(self._lifeline)
        if not status:  # The guardian itself was killed.
            guardian.sweep(self._mark, descendants=False)
            self._guardian.kill()
        self._guardian.wait()
        with contextlib.suppress(TimeoutError):
            while message := self.receive(0):
                messages.append(message)
        self._channel.close()
        self._lifeline.close()
        return describe_exit(int(status)) if status else "was killed", messages

    def _readable(self, timeout: float | None) -> list[int]:
        events = select.poll()
        events.register(self._channel, select.POLLIN)
        events.register(self._lifeline, select.POLLIN)
        milliseconds = None if timeout is None else min(timeout, 3600) * 1000
        return [descriptor for descriptor, _ in events.poll(milliseconds)]


def _read(source: socket.socket) -> bytes:
    try:
        return source.recv(1 << 18)
    except OSError:
        return b""


def _jsonable(value: Any) -> Any:
    """Options given from Python may hold arrays and paths."""
    return value.tolist() if hasattr(value, "tolist") else str(value)
