"""Starting or joining Ray, and leaving it as it was found."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from ipaddress import ip_address

import psutil
import ray
from ray._private import services

from msafeopt.cluster import job
from msafeopt.cluster.embedded import Embedded, loopback_only, unobtrusive
from msafeopt.cluster.head import ON_A_NODE, knock, watch
from msafeopt.errors import InputError, RunError
from msafeopt.redact import redact


def is_embedded(address: str | None) -> bool:
    """Whether `connect` would start a Ray of its own."""
    if ray.is_initialized():
        return False
    return address == "local" or (address is None and not job.is_running())


@contextmanager
def connect(address: str | None, on_loss: Callable[[str], object]) -> Iterator[Embedded | None]:
    """Use the Ray that this process is already in, or the one at `address`, or start one.

    Under `ray job submit` no address is needed. Signal handlers are left alone. If a cluster's
    head is lost meanwhile, another thread tells `on_loss`.
    """
    with ExitStack() as stack:
        embedded = None
        if is_embedded(address):
            embedded = Embedded()
            embedded.start()
            stack.callback(embedded.close)
        elif ray.is_initialized():
            if ray.util.client.ray.is_connected():  # type: ignore[no-untyped-call]
                raise InputError(f"this process is joined to Ray through ray://. {ON_A_NODE}")
            stack.callback(watch(ray.get_runtime_context().gcs_address, on_loss))
        else:
            address, source = _resolve(address or "auto")
            local = _listens_on_loopback_only(*knock(address, source))
            stack.callback(ray.shutdown)  # For a driver that joined, this only disconnects.
            stack.callback(watch(address, on_loss))
            _join(address, local)
        yield embedded


def head_to_watch(embedded: Embedded | None) -> str | None:
    """The address of the head. Of a Ray of our own, the launcher watches the processes instead."""
    return None if embedded else str(ray.get_runtime_context().gcs_address)


def _resolve(address: str) -> tuple[str, str]:
    """What Ray would make of the address, and what to call that in a message."""
    if address != "auto":
        return address, "address"
    try:
        found = services.get_ray_address_from_environment(address, None)
    except ConnectionError:
        raise RunError(f"address auto: no Ray is running on this machine. {ON_A_NODE}") from None
    return found, "RAY_ADDRESS" if os.environ.get("RAY_ADDRESS") else "address"


def _join(address: str, local: bool) -> None:
    try:
        with unobtrusive(), loopback_only() if local else nullcontext():
            ray.init(address=address, log_to_driver=False, logging_level=logging.ERROR)
    except Exception as error:
        cause = redact(str(error)).rstrip(".")
        raise RunError(f"cannot join Ray at {address}: {cause}. {ON_A_NODE}") from None


def _listens_on_loopback_only(host: str, port: int) -> bool:
    """Ray swaps a loopback address for the machine's own, where such a head does not answer."""
    if ip_address(host).is_loopback:
        with suppress(psutil.AccessDenied):
            ends = [c.laddr for c in psutil.net_connections("tcp") if c.status == "LISTEN"]
            hosts = [end[0].removeprefix("::ffff:") for end in ends if end and end[1] == port]
            return all(ip_address(each).is_loopback for each in hosts)
    return False
