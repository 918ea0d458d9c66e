"""Who ran a study, and from which code. Only the process that starts it can know."""

import getpass
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from msafeopt.journal import lines
from msafeopt.journal.reader import exists
from msafeopt.study import Study
from msafeopt.version import __version__

_GIT_SECONDS = 10


def of_run(study: Study) -> dict[str, Any]:
    """What cannot be known is left out. The source is the study's file, or else the program."""
    source = study.file or Path(sys.argv[0] if sys.argv else "").absolute()
    found = {"version": __version__, "source": str(source)}
    with suppress(KeyError, OSError):  # A container's user may have no name.
        found["user"] = getpass.getuser()
    return found | _checkout(study.folder)


def of_new_study(study: Study) -> dict[str, Any]:
    """Also the studies that were its `prior`. Their folders may later hold others."""
    priors = []
    for source in study.prior:
        path = study.folder / os.path.expanduser(source.path)  # noqa: PTH111 (Path's may raise)
        folder = path.parent if path.name == lines.FILE_NAME else path
        if exists(folder):
            with (folder / lines.FILE_NAME).open("rb") as file:
                header = lines.decode(1, file.readline())
            priors.append({"folder": str(folder.resolve()), "study_id": header["id"]})
    return of_run(study) | {"priors": priors}


def _checkout(folder: Path) -> dict[str, Any]:
    """The git commit, and whether any file that git tracks differs from it."""
    command = ["git", "--no-optional-locks", "status", "--porcelain=v2", "--branch", "-uno"]
    try:
        answer = subprocess.run(command, cwd=folder, capture_output=True, timeout=_GIT_SECONDS)
    except (OSError, subprocess.TimeoutExpired):
        return {}
    rows = answer.stdout.decode(errors="replace").splitlines()
    facts = dict(row.split(" ", 2)[1:] for row in rows if row.startswith("# "))
    if facts.get("branch.oid", "(initial)") == "(initial)":
        return {}
    return {
        "commit": facts["branch.oid"],
        "branch": facts["branch.head"],
        "dirty": any(not row.startswith("# ") for row in rows),
    }
