"""Earlier results, as a new study takes them in."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Protocol

from msafeopt.errors import InputError
from msafeopt.optimizer import Optimizer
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
    def prior(self) -> bool:
        """It was run on a similar system, and not on this one."""


PastSource = Iterable[Past] | Callable[[], Iterable[Past]]


def with_series(past: Past) -> dict[str, Any]:
    """Its outputs, and the `series` behind its measures if it has any."""
    return {**past.outputs, **getattr(past, "series", {})}


def feed(optimizer: Optimizer, past: Iterable[Past]) -> list[Trial]:
    """Returns those that were run on a similar system, as the optimiser took them."""
    prior = []
    for old in past:
        learn = optimizer.add_prior if old.prior else optimizer.add
        try:
            trial = learn(old.params, with_series(old), old.context or None, aborted=old.aborted)
        except InputError as error:
            raise InputError(f"{old.where}: {error}") from None
        prior += [trial] * old.prior
    return prior
