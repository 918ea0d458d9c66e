"""Whether a study has paused for so long that its rig may have changed."""

import statistics
import time
from collections.abc import Iterable
from itertools import pairwise

from msafeopt.trial import Trial

LONG_PAUSE = 3600.0
_USUAL_GAPS = 5
"""Where results come in a day apart, a day is no pause."""


class Clock:
    def __init__(self, ended: Iterable[Trial]) -> None:
        self._times: list[float] = []
        for trial in ended:
            self.see(trial)

    def see(self, trial: Trial) -> None:
        if trial.safe is not None and trial.finished is not None:
            self._times = [*self._times[-20:], trial.finished]

    def paused(self) -> bool:
        times = self._times
        if not times or (idle := time.time() - times[-1]) < LONG_PAUSE:
            return False
        gaps = [later - earlier for earlier, later in pairwise(times)]
        return idle > _USUAL_GAPS * statistics.median(gaps or [0])
