"""Earlier results, as a new study takes them in."""

import shlex
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

from msafeopt.errors import InputError
from msafeopt.signals.response import Response
from msafeopt.study import Study
from msafeopt.trial import Params, Trial


class Past(Protocol):
    """An earlier experiment, to start a new study from."""

    @property
    def params(self) -> Params: ...
    @property
    def outputs(self) -> Mapping[str, Any]: ...
    @property
    def context(self) -> Params | None: ...
    @property
    def aborted(self) -> bool: ...
    @property
    def where(self) -> str: ...
    @property
    def scenario(self) -> str | None: ...
    @property
    def source(self) -> Trial | None: ...
    @property
    def prior(self) -> bool:
        """It was run on a similar system, and not on this one. Only then are the rest read."""

    @property
    def responses(self) -> Mapping[str, Response]: ...
    @property
    def unmeasured(self) -> Collection[str]: ...
    @property
    def caveats(self) -> Sequence[str]: ...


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
