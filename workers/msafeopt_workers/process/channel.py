"""Messages between two processes: a line of JSON each, on a socket that no print can disturb."""

import contextlib
import json
import select
import socket
import time
from typing import Any

Message = dict[str, Any]


class Channel:
    """Anything to read on `lifeline` means that the other process has ended.

    The connection alone may not show that, since a fork of that process can hold it open.
    """

    def __init__(self, connection: socket.socket, lifeline: socket.socket | None = None) -> None:
        self._connection, self._received = connection, bytearray()
        self._events = select.poll()
        for each in filter(None, (connection, lifeline)):
            self._events.register(each, select.POLLIN)

    @property
    def quiet(self) -> bool:
        return not self._received and not self._events.poll(0)

    def send(self, message: Message) -> None:
        # If the other process is gone, `receive` says so.
        with contextlib.suppress(ConnectionError):
            self._connection.sendall(json.dumps(message, default=_jsonable).encode() + b"\n")

    def receive(self, deadline: float | None = None) -> Message | None:
        """None once the other side has ended. Raises TimeoutError, by `time.monotonic`."""
        searched = 0  # A reply with series may be many megabytes long.
        while self._received.find(b"\n", searched) < 0:
            searched = len(self._received)
            left = 3600 if deadline is None else min(max(deadline - time.monotonic(), 0), 3600)
            ready = dict(self._events.poll(1000 * left))
            if self._connection.fileno() in ready and (chunk := read(self._connection)):
                self._received += chunk
            elif ready:
                return None
            elif left == 0:
                raise TimeoutError
        line, _, self._received = self._received.partition(b"\n")
        return dict(json.loads(line))


def read(connection: socket.socket) -> bytes:
    try:
        return connection.recv(1 << 18)
    except OSError:
        return b""


def shut(connection: socket.socket) -> None:
    """The other side then reads an end, and can still answer."""
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_WR)


def _jsonable(value: Any) -> Any:
    """Options given from Python may hold arrays and paths."""
    return value.tolist() if hasattr(value, "tolist") else str(value)
