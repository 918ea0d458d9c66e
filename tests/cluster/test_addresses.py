"""Addresses at which there is no head to join."""

import socket
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
import ray

from msafeopt.cluster import head
from msafeopt.cluster.connection import connect
from msafeopt.errors import InputError, RunError


@pytest.fixture
def join(monkeypatch):
    # Another test may have joined the session's Ray.
    monkeypatch.setattr(ray, "is_initialized", lambda: False)
    monkeypatch.setattr(head, "_FIRST_TIMEOUT", 1)
    return lambda address: connect(address, pytest.fail).__enter__()


def test_a_server_that_says_nothing_is_no_head(join):
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"127.0.0.1:{server.getsockname()[1]}"
        with pytest.raises(RunError, match=f"{address} is not a Ray head.*6379"):
            join(address)


def test_another_grpc_server_is_no_head_even_in_ray_address(join, monkeypatch):
    server = grpc.server(ThreadPoolExecutor(1))
    monkeypatch.setenv("RAY_ADDRESS", f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}")
    server.start()
    try:
        with pytest.raises(RunError, match="is not a Ray head"):
            join("auto")
    finally:
        server.stop(0).wait()


@pytest.mark.parametrize("value", ["ray://localhost:10001", "http://localhost:8265", "local"])
def test_auto_does_not_follow_ray_address_to_what_is_refused_as_an_address(
    join, monkeypatch, value
):
    monkeypatch.setenv("RAY_ADDRESS", value)
    with pytest.raises(InputError, match=f"RAY_ADDRESS '?{value}'?: give the head's HOST:PORT"):
        join("auto")
