"""Ray has a thread of its own, so that neither it nor `on_progress` holds up the other."""

import queue
import threading
from pathlib import Path

from msafeopt.cluster.control import RunControl
from msafeopt.study import Study


class RayThread:
    """Runs the trials of a study's parts, one part at a time, on a Ray that is started once."""

    def __init__(self, study: Study, address: str | None, control: RunControl) -> None:
        self._study, self.address, self._control = study, address, control
        self._parts: queue.SimpleQueue[tuple[Study, Path, str] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._idle = threading.Event()
        self.failure: BaseException | None = None

    def conduct(self, study: Study, folder: Path, hold: str) -> None:
        self._send((study, folder, hold))
        if self._thread.ident is None:
            self._thread.start()

    def close(self) -> None:
        """Leave Ray."""
        self._send(None)

    def wait(self, seconds: float) -> bool:
        """Returns whether it has done what it was last told."""
        return not self._thread.is_alive() or self._idle.wait(seconds)

    def _send(self, part: tuple[Study, Path, str] | None) -> None:
        self._idle.clear()
        self._parts.put(part)

    def _serve(self) -> None:
        try:
            from msafeopt.cluster.session import Session, connect_for

            control, part = self._control, self._parts.get()
            if part is None or control.draining:
                return
            parts = [part[0], self._study] if self._study.evaluator else [part[0]]
            with connect_for(parts, self.address, control) as embedded:
                while part and not control.draining:
                    Session(*part, embedded, control).run()
                    if control.signals:
                        break
                    self._idle.set()
                    part = self._parts.get()
        except BaseException as error:
            self.failure = error
        finally:
            self._idle.set()
