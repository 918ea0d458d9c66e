"""One life of an evaluator's process, seen from the supervisor."""

import os
import socket
import subprocess
import sys
import time
from pathlib import Path

from msafeopt_workers.evaluators.command import describe_exit
from msafeopt_workers.process import guardian
from msafeopt_workers.process.channel import Channel, Message, read, shut
from msafeopt_workers.process.log import Log

# The package may be importable here only through a path that this process added itself.
_RUN_HOST = (
    "import sys; sys.path.append(sys.argv.pop(1));"
    " from msafeopt_workers.process.host import main; main()"
)


class Child:
    def __init__(self, folder: Path) -> None:
        self.said: Message = {}
        """All its messages since the last request, in one."""
        self._mark = os.urandom(16).hex()
        self._connection, connection = socket.socketpair()
        self._lifeline, lifeline = socket.socketpair()
        self._channel = Channel(self._connection, self._lifeline)
        printed, output = os.pipe()
        self.log = Log(printed)
        descriptors = lifeline.fileno(), connection.fileno()
        watch = [sys.executable, "-P", guardian.__file__, self._mark, *map(str, descriptors)]
        root = str(Path(__file__).parents[2])
        host = [sys.executable, "-P", "-u", "-c", _RUN_HOST, root, str(connection.fileno())]
        try:
            self._guardian = subprocess.Popen(
                [*watch, *host],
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
            self._connection.close()
            self._lifeline.close()
            raise
        finally:
            connection.close()
            lifeline.close()
            os.close(output)

    @property
    def healthy(self) -> bool:
        """Between requests, anything to read means that the process is ending."""
        return self._channel.quiet

    def ask(self, request: Message, timeout: float | None) -> bool:
        """Wait until it has `said` an outcome, or has ended. False if time runs out first."""
        self.said = {}
        self._channel.send(request)
        return self._listen("outcome", timeout)

    def stop(self) -> None:
        """Have the process stopped, without waiting. Any thread may call this."""
        shut(self._lifeline)

    def end(self, patience: float = 0) -> str:
        """Stop the process and all that it started, after `patience` for the evaluator to close.

        Returns how it ended.
        """
        shut(self._connection)
        self._listen("closed", patience)
        self.stop()
        # A long reply that nobody reads would hold the process up until it is killed.
        self._listen("closed", guardian.GRACE + 1)
        self._lifeline.settimeout(30)
        status = read(self._lifeline)
        if not status:  # The guardian itself was killed.
            guardian.sweep(self._mark, descendants=False)
            self._guardian.kill()
        self._guardian.wait()
        self._listen("closed", 0)
        self._connection.close()
        self._lifeline.close()
        return describe_exit(int(status)) if status else "was killed"

    def _listen(self, awaited: str, timeout: float | None) -> bool:
        """Nothing follows the word that it has closed, though its process may linger."""
        deadline = None if timeout is None else time.monotonic() + timeout
        try:
            while not self.said.keys() & {awaited, "closed"}:
                if (message := self._channel.receive(deadline)) is None:
                    break
                self.said |= message
        except TimeoutError:
            return False
        return True
