"""Whether a cluster's head answers. Ray itself waits for one for minutes, and says nothing."""

import os
import socket
import threading
import time
from collections.abc import Callable
from typing import Literal
from urllib.parse import urlsplit

import grpc  # type: ignore[import-untyped]
import ray
from ray._private import gcs_utils
from ray._private.authentication import authentication_utils
from ray.exceptions import AuthenticationError

from msafeopt.errors import InputError, RunError
from msafeopt.redact import redact

PATIENCE = 20
"""Seconds of silence after which a head is given up. After 60, Ray ends the launcher's process."""
_FIRST_TIMEOUT = 10.0
_TIMEOUT = 5.0
_QUESTION = "/ray.rpc.NodeInfoGcsService/GetClusterId"
_OTHER_PORTS = {8265: "Ray's dashboard", 10001: "Ray Client"}
ON_A_NODE = (
    "The launcher must run on a node of the cluster, with the same Python and Ray: use "
    "`ray job submit`, or first join with `ray start --address HOST:PORT --num-cpus 0`."
)


class Head:
    """Threads may share it."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._channel = gcs_utils.create_gcs_channel(address)

    def answers(self) -> bool:
        return self.ask(_TIMEOUT) != "silent"

    def ask(self, timeout: float) -> Literal["welcome", "refused", "silent"]:
        """Whatever is not a head counts as silent."""
        try:
            self._channel.unary_unary(_QUESTION)(b"", timeout=timeout)
        except AuthenticationError:
            return "refused"
        except grpc.RpcError as error:
            if error.code() == grpc.StatusCode.UNAUTHENTICATED:
                return "refused"
            # The old channel would wait ever longer before it tried to connect again.
            self._channel = gcs_utils.create_gcs_channel(self._address)
            return "silent"
        return "welcome"


def use_token_by_default() -> None:
    """As Ray does itself from 2.61 on. It lasts, since Ray keeps the mode for the process."""
    if "RAY_AUTH_MODE" not in os.environ and not authentication_utils.is_token_auth_enabled():
        os.environ["RAY_AUTH_MODE"] = "token"
        ray._config.initialize("")


def knock(address: str, source: str) -> tuple[str, int]:
    """The IP address and port at which a head answers. `source` says who gave the address."""
    if "://" in address:
        raise InputError(
            f"{source} {redact(address)}: give the head's HOST:PORT (usually 6379). {ON_A_NODE}"
        )
    try:
        parts = urlsplit(f"//{address}")
        if not parts.hostname or not parts.port:
            raise ValueError
    except ValueError:
        raise InputError(f"{source} {address!r}: give the head's HOST:PORT") from None
    try:
        with socket.create_connection((parts.hostname, parts.port), _FIRST_TIMEOUT) as connection:
            ip = connection.getpeername()[0]
    except (OSError, UnicodeError) as error:
        raise RunError(f"no Ray cluster answers at {address}: {error}") from None
    answer = Head(address).ask(_FIRST_TIMEOUT)
    if answer == "refused":
        use_token_by_default()
        answer = Head(address).ask(_FIRST_TIMEOUT)
    if answer == "refused":
        raise RunError(
            f"the Ray cluster at {address} wants its token: set RAY_AUTH_TOKEN or "
            "RAY_AUTH_TOKEN_PATH to the one that it was started with. If it has none, set "
            "RAY_AUTH_MODE=disabled."
        )
    if answer == "silent":
        owner = _OTHER_PORTS.get(parts.port)
        raise RunError(
            f"what answers at {address} is not a Ray head. "
            + (f"That port is usually {owner}. " if owner else "")
            + "Give the port of `ray start --head --port`, which is 6379 unless it was changed."
        )
    return ip, parts.port


def watch(address: str, on_loss: Callable[[str], object]) -> Callable[[], None]:
    """Watch from a new thread, as a call to Ray may hang with the head. Returns how to stop."""
    head, over = Head(address), threading.Event()

    def keep_watch() -> None:
        silence = 0.0
        while silence < PATIENCE:
            began = time.monotonic()
            if over.wait(1):
                return
            # Time for which this process was suspended is not held against the head.
            silence = 0 if head.answers() else silence + min(time.monotonic() - began, 1 + _TIMEOUT)
        if not over.is_set():
            on_loss(
                f"the Ray head at {address} has not answered for {PATIENCE} s. Every recorded "
                "result is kept: start a cluster, and run the same command to continue."
            )

    threading.Thread(target=keep_watch, daemon=True).start()
    return over.set
