"""Earlier results, as a new study takes them in."""

import shlex
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from msafeopt.arrays import Floats
from msafeopt.errors import InputError
from msafeopt.signals.response import Response
from msafeopt.study import Study
from msafeopt.trial import Params, Trial


@dataclass(frozen=True)
class Past:
    """An experiment that was run before the study began."""

    params: Params
    outputs: dict[str, Any]
    """With a reading missing, it counts as a failed trial."""
    context: Params
    aborted: bool
    where: str
    """Its place in the data, for messages."""
    prior: bool = False
    """It was run on a similar system, and not on this one."""
    series: dict[str, Floats] = field(default_factory=dict, compare=False)
    """Those that its measures, which are among the `outputs`, were worked out from."""
    responses: dict[str, Response] = field(default_factory=dict, compare=False)
    """A prior has these small copies in their place."""
    unmeasured: Sequence[str] = ()
    """The limits that this prior knows nothing of. Their absence is no failure."""
    caveats: Sequence[str] = ()
    """What the user is told of the prior that it is part of."""
    scenario: str | None = None
    source: Trial | None = field(default=None, compare=False)
    """The trial that it was in another study, with what was measured of its loops."""


PastSource = Iterable[Past] | Callable[[], Iterable[Past]]


def not_searched(study: Study, folder: Path) -> InputError:
    words = ["msafeopt", "run", *([str(study.file)] if study.file else [])]
    if folder != study.out_folder():
        words += ["--out", str(folder)]
    if study.evaluator:
        words += ["--set", "evaluator=null"]
    return study.error(
        f"has not been searched in {folder} yet, and the machine's trials follow from that."
        f" `{shlex.join(words)}` searches it, and moves no machine.",
        "simulator",
    )
