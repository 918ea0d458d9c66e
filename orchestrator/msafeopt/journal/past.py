"""Earlier results, as a new study takes them in."""

import shlex
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from msafeopt.errors import InputError
from msafeopt.model.similar import GOAL
from msafeopt.optimizer import Optimizer
from msafeopt.optimizer.judge import judge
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


def with_series(past: Past) -> dict[str, Any]:
    """Its outputs, and the `series` behind its measures if it has any."""
    return {**past.outputs, **getattr(past, "series", {})}


def feed(optimizer: Optimizer, past: Iterable[Past]) -> list[Trial]:
    """Returns those that were run on a similar system, as the optimiser took them."""
    prior: list[Trial] = []
    for old in past:
        try:
            if old.prior:
                prior.append(_judged(optimizer.study, old, len(prior)))
                optimizer.restore_prior(prior[-1], old.responses if prior[-1].from_series else {})
                optimizer.warnings += [c for c in old.caveats if c not in optimizer.warnings]
            else:
                optimizer.add(
                    old.params,
                    with_series(old),
                    old.context or None,
                    aborted=old.aborted,
                    scenario=old.scenario,
                    source=old.source,
                )
        except InputError as error:
            raise InputError(f"{old.where}: {error}") from None
    return prior


def _judged(study: Study, old: Past, id: int) -> Trial:
    """By its numbers, which came from whole series, and by the limits that it measured."""
    if old.unmeasured:
        limits = {k: v for k, v in study.constraints.items() if k not in old.unmeasured}
        study = study.model_copy(update={"constraints": limits})
    context = (old.context or {}) | study.scenarios.get(old.scenario or "", {})
    trial = Trial(id, old.params, context, basis="warm-start", scenario=old.scenario)
    trial = judge(study, trial, old.outputs, aborted=old.aborted).trial
    if old.source:
        loops = {name: each for name, each in old.source.loops.items() if name in study.loops}
        notes = {key: note for key, note in old.source.notes.items() if key == GOAL}
        trial = replace(trial, loops=loops, notes=notes)
    if trial.state == "completed" and old.responses:
        return replace(trial, series=list(old.responses), from_series=True)
    return trial
