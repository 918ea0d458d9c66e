"""The limit on a loop's sensitivity."""

from collections.abc import Iterable

import numpy as np

from msafeopt.signals.loops.estimate import SDS
from msafeopt.signals.loops.response import FrequencyResponse
from msafeopt.study.keys import Keys
from msafeopt.study.loops import MOST_SENSITIVITY
from msafeopt.trial import Trial


def most_sensitivity(
    study: Keys, loop: str, trials: Iterable[Trial], scenario: str | None
) -> float:
    """The study's own limit. Else the usual one, or what the search has read at the start or a
    seed. A reading allows for its error, and that must loosen no other scenario's limit."""
    name, peaks = f"{loop}.sensitivity", [MOST_SENSITIVITY]
    if (own := study.constraints.get(name)) and own.max is not None:
        return own.max
    for trial in trials:
        if loop in trial.loops and trial.params in study.seeds and not trial.verifies:
            response = FrequencyResponse.of(trial.loops[loop])
            surely = (np.abs(response.sensitivity) - SDS * response.sd).max()
            peaks.append(trial.outputs[name] if trial.scenario == scenario else surely)
    return float(max(peaks))
