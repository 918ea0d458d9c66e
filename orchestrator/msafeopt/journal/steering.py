"""Pause, resume and stop, from any process that can see a running study's folder.

The wish is left in a file. The coordinator reads it before each trial and each move of a rig,
and answers in the journal with the command that then holds.
"""

import json
import time
import uuid
from pathlib import Path
from typing import Literal, NamedTuple

from msafeopt.errors import InputError, RunError
from msafeopt.journal import disk
from msafeopt.journal.history import History
from msafeopt.journal.lock import holder, in_turn
from msafeopt.journal.reader import Reader

Command = Literal["pause", "resume", "stop"]

_FILE_NAME = ".steer"
_PATIENCE = 120.0
"""Ray may still be starting."""
_STOPPING = "the study is already stopping; run it again to continue it"


class Wish(NamedTuple):
    command: Command
    id: str


def steer(folder: Path, command: Command) -> History:
    """Returns once the study has heard it. InputError if the study is not running."""
    reader = Reader(folder)
    claim = _running(reader.read(), command)
    busy = f"`{command}` was not passed on: the study has not heard an earlier command yet"
    with disk.writing(folder), in_turn(folder / f"{_FILE_NAME}.lock", _PATIENCE, busy):
        if command == "resume" and reader.read().steered == "stop":
            raise InputError(_STOPPING)
        wish, deadline = Wish(command, uuid.uuid4().hex), time.monotonic() + _PATIENCE
        _leave(wish, folder, claim)
        while wish.id not in (history := reader.read()).heard:
            if history.status != "running" and command == "stop":
                break
            _running(history, command)
            if time.monotonic() > deadline:
                raise RunError(f"the study has not heard `{command}` yet, and may still do so")
            time.sleep(0.03)
    if history.heard.get(wish.id, command) != command:
        raise InputError(_STOPPING)
    return history


def pass_on(wish: Wish, folder: Path) -> None:
    """Leave it for the run in that folder, and wait for no answer."""
    _leave(wish, folder, holder(folder))


def pause_holds(history: History) -> bool:
    """Whether the last run was paused and not resumed. A `stop` does not lift a pause."""
    commands = [command for command in history.heard.values() if command != "stop"]
    return commands[-1:] == ["pause"]


def pending(folder: Path, claim: str) -> Wish | None:
    """The last wish that was meant for the run that holds this claim."""
    try:
        meant_for, command, id = json.loads((folder / _FILE_NAME).read_bytes())
    except (OSError, ValueError):
        return None
    return Wish(command, id) if meant_for == claim else None


def _leave(wish: Wish, folder: Path, claim: str | None) -> None:
    disk.write_whole(folder / _FILE_NAME, json.dumps([claim, *wish]).encode())


def _running(history: History, command: Command) -> str:
    claim = holder(history.folder)
    if history.status != "running" or claim is None:
        raise InputError(
            f"the study in {history.folder} is not running (its status is `{history.status}`), so"
            f" there is nothing to {command}. `msafeopt run` starts or continues it."
        )
    return claim
