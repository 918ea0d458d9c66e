"""A Ray of our own: on loopback only, contacting nobody, and leaving no process behind.

Ray has no switch for some of this, so private names are replaced while it starts. If one is gone,
or Ray starts a program that is not known to keep to itself, the start fails before that runs.
"""

import logging
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any
from unittest.mock import patch

import psutil
import ray
from ray._private import node, ray_constants, services, utils, worker

from msafeopt.cluster import reaper
from msafeopt.cluster.head import use_token_by_default
from msafeopt.errors import RunError

# The dashboard probes cloud metadata addresses, even when it is switched off. The autoscaler
# and the log monitor only cost time.
_UNWANTED = ("start_api_server", "start_monitor", "start_log_monitor")
_WANTED = ("gcs_server", "raylet", "ray_process_reaper.py")
_SETTINGS = {
    # Only the dashboard reads these, and each call pays for them.
    "enable_metrics_collection": False,
    "enable_timeline": False,
    "event_stats": False,
    "task_events_report_interval_ms": 0,
    # Ray would run the coordinator and every experiment at low priority.
    "worker_niceness": 0,
    # When other programs fill the memory, it would kill experiments, or offer them to the kernel.
    "memory_monitor_refresh_ms": 0,
    "worker_oom_score_adjustment": 0,
}
# Ray adds up to 68 bytes to this folder's path for a socket, whose own limit is 103 on macOS.
_LONGEST_FOLDER = 35
_OBJECT_STORE_BYTES = 256 * 2**20
_TIME_TO_END = 3.0


@contextmanager
def loopback_only() -> Iterator[None]:
    """Keep Ray on loopback. Only for now, or this process could not join a real cluster later."""
    with ExitStack() as stack:
        if (name := ray_constants.ENABLE_RAY_CLUSTERS_ENV_VAR) not in os.environ:
            stack.enter_context(patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False))
            os.environ[name] = "0"
            stack.callback(os.environ.pop, name)
        yield


@contextmanager
def unobtrusive() -> Iterator[None]:
    """Keep a Ray that is started or joined meanwhile away from the terminal and from signals."""
    with (
        # Ray would print pages about each death, even other jobs', over the progress bar.
        patch.object(worker, "listen_error_messages"),
        # It would also take SIGTERM over, in Python and in C++, and exit on the first one.
        patch.object(utils, "set_sigterm_handler"),
        patch.object(ray_constants, "RAY_DISABLE_FAILURE_SIGNAL_HANDLER", True),
    ):
        yield


class Embedded:
    """Start it in a thread that lasts: Ray's processes die with that thread."""

    def __init__(self) -> None:
        self._processes: list[subprocess.Popen[bytes]] = []

    def start(self, cpus: int | None = None) -> None:
        self._folder = _short_temporary_folder()
        self._reaper = subprocess.Popen(
            [sys.executable, "-I", "-S", reaper.__file__, self._folder],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        try:
            with self._tamed():
                use_token_by_default()
                ray.init(
                    address="local",
                    num_cpus=cpus,
                    include_dashboard=False,
                    log_to_driver=False,
                    logging_level=logging.ERROR,
                    object_store_memory=_OBJECT_STORE_BYTES,
                    # Nothing reserves any, but Ray would not start where little is free.
                    _memory=psutil.virtual_memory().total,
                    _temp_dir=self._folder,
                    _system_config=dict(_SETTINGS),
                )
        except Exception as error:
            self._stop(keep_logs=True)
            raise RunError(f"Ray did not start: {error}. Its logs: {self._folder}") from error

    def close(self) -> None:
        self._stop(keep_logs=self.failure() is not None)

    def failure(self) -> str | None:
        """Which of Ray's own processes has died, if any has."""
        for process in self._processes:
            if process.poll() is not None:
                name = Path(process.args[0]).name  # type: ignore[index, arg-type]
                return f"Ray's {name} process died. Its logs are in {self._folder}."
        return None

    @contextmanager
    def _tamed(self) -> Iterator[None]:
        def start(command: list[str], **options: Any) -> Any:
            if not any(Path(word).name in _WANTED for word in command[:3]):
                raise _unknown_ray(f"it would run {' '.join(command[:3])}")
            # A signal to the launcher's whole group must not end the trials that are running.
            # Only on Linux does Ray die with its parent without being in that group.
            process = popen(command, **options, start_new_session=sys.platform == "linux")
            self._processes.append(process)
            self._tell_reaper(str(process.pid))
            return process

        with ExitStack() as stack:
            try:
                popen = services.ConsolePopen
                stack.enter_context(patch.object(services, "ConsolePopen", start))
                for method in _UNWANTED:
                    stack.enter_context(patch.object(node.Node, method, lambda *_, **__: None))
                stack.enter_context(loopback_only())
                stack.enter_context(unobtrusive())
            except AttributeError as error:
                raise _unknown_ray(str(error)) from None
            yield

    def _tell_reaper(self, line: str) -> None:
        assert self._reaper.stdin is not None
        with suppress(OSError):
            self._reaper.stdin.write(f"{line}\n".encode())

    def _stop(self, *, keep_logs: bool) -> None:
        own, everyone = self._family(recursive=False), self._family(recursive=True)
        if self.failure():  # The rest of Ray would wait for its dead part.
            _kill(own)
        ray.shutdown()
        _kill(own)
        # An evaluator that has lost its worker gets a moment to bring its rig to rest.
        _wait(everyone)
        _kill(everyone)
        for process in self._processes:
            process.wait()
        if keep_logs:
            self._tell_reaper("keep")
        self._tell_reaper("end")
        self._reaper.communicate()

    def _family(self, *, recursive: bool) -> list[psutil.Process]:
        """Ray's own processes, or those and all that the workers have started."""
        family = []
        for process in self._processes:
            with suppress(psutil.Error):
                if process.poll() is None:
                    parent = psutil.Process(process.pid)
                    family += [parent, *parent.children(recursive)]
        return family


def _unknown_ray(why: str) -> RunError:
    return RunError(
        f"Ray {ray.__version__} cannot be kept from contacting other hosts ({why}). Install a "
        "version that msafeopt accepts, or start a cluster yourself and give --address"
    )


def _kill(processes: list[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.Error):
            process.kill()
    _wait(processes)


def _wait(processes: list[psutil.Process]) -> None:
    deadline = time.monotonic() + _TIME_TO_END
    while any(map(_lives, processes)) and time.monotonic() < deadline:
        time.sleep(0.01)


def _lives(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def _short_temporary_folder() -> str:
    parent = os.environ.get("RAY_TMPDIR") or tempfile.gettempdir()
    if len(os.fsencode(parent)) + len("/ray-12345678") > _LONGEST_FOLDER or not parent.isascii():
        parent = "/tmp"
    return tempfile.mkdtemp(prefix="ray-", dir=parent)
